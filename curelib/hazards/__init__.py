"""Models for the hazard of one transition: risk sets, Cox, parametric families, product limits."""
