"""What does the machine do at each moment? Plans and beams as control points."""
