"""Uploaded files: immutable, versioned by name, and kept byte for byte."""
