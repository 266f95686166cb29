"""A validation as an analyst meets it: data frames, text, figures and a report."""
