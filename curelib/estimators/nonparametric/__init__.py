"""Curves without covariates, for the cohort or for each of its groups."""
