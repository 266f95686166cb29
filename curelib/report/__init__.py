"""Results for people: tables, figures and HTML."""
