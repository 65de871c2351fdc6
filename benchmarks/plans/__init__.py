"""Plans as control points."""
