"""Multistate cure models for cancer and transplant registries."""
