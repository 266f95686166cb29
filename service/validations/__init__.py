"""Validations of a result's predictions: queued as jobs, and stored like results."""
