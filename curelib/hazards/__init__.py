"""The likelihood of the rows that share a baseline: Cox and parametric."""
