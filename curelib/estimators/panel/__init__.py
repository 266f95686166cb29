"""Markov models for states that are seen only at visits."""
