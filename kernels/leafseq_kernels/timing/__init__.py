"""How long does this field take? Row sums, longest paths, stacks in lanes, subgradients."""
