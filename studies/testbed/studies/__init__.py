"""Each study measures figures for a seed. `catalogue` has them by name."""
