"""Fits: a dataset, a model and options, and the jobs that work on them."""
