"""Bytes to a table, for each kind of file."""
