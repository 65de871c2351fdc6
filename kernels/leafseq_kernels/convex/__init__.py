"""How does an optimiser step around time? Projection, proximal step and best segment.

Fields here are C-ordered float64 of any sign. A hole, where no segment may open, is -inf.
"""
