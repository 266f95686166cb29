"""A table to histories, for each value of `data.format`."""
