"""Multistate estimators without cure."""
