"""The documents that a user writes: the model, the options and formulas."""
