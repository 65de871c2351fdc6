"""How long does this field take? Times of fields, stacks and rows, and subgradients."""
