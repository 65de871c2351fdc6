"""What is best with only K segments? Local search on leaves and weights."""
