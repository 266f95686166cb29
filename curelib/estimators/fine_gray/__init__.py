"""Regression on the cumulative incidence of each cause."""
