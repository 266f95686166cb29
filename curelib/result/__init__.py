"""The result of a fit: its stored document, and what can be done with it."""
