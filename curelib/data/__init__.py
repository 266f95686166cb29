"""From a file to checked patient histories."""
