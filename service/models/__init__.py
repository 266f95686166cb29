"""Model documents: immutable, and versioned by name."""
