"""Leaf paths while the gantry turns."""
