"""Scores a result's predictions against outcomes. See docs/methods/validation.md."""
