"""What is best with only K segments? Fits to a fluence and to a dose."""
