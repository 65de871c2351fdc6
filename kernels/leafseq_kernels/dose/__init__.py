"""What is a fluence worth? Products with a dose matrix, and goals."""
