"""A reader for each value of `data.format`. Each turns a table into `Histories`."""
