"""Arrays, errors, seeds, limits, progress and intervals, which every other package may use."""
