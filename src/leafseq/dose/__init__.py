"""What is a fluence worth? A dose matrix with its goals, and bounds on the best."""
