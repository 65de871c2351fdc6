"""The free fluence, and sets of beams."""
