"""Net survival and crude probabilities of death against a life table, without a model."""
