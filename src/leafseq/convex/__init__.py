"""How does an optimiser step around time? Projection, proximal step and best segment."""
