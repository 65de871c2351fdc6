"""What can the machine do? Leaf times under a top speed, and the light of moving leaves."""
