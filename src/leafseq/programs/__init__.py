"""The two constraints that need integer programs: rectangles, and tongue-and-groove alone."""
