"""Competing risks in which some events have no time. See docs/methods/missing-times.md."""
