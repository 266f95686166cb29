"""Turns a file into checked patient histories."""
