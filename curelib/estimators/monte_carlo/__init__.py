"""Monte Carlo EM for missing covariates and unequal follow-up (docs/methods/monte-carlo-em.md)."""
