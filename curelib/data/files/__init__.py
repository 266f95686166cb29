"""A reader for each kind of file. Each turns bytes into a `Sheet`."""
