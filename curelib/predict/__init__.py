"""Predictions from a stored result."""
