# Markov models for states seen at visits, with the time of death exact or not.
library(msm)

rows <- cohort("panel")
start <- rbind(c(0, 0.3, 0.1), c(0.2, 0, 0.3), 0)

lapply(list(exact_death = 3, death_at_visit = FALSE), function(exact) {
  fit <- msm(state ~ time, id, data = rows, qmatrix = start, covariates = ~ treated,
             deathexact = exact, center = FALSE,
             control = list(reltol = 1e-16, maxit = 1000, ndeps = rep(1e-4, 8)))
  se <- sqrt(diag(fit$covmat))
  list(
    log_likelihood = -fit$minus2loglik / 2,
    log_rate = list(estimate = fit$estimates[1:4], se = se[1:4]),
    treated = list(estimate = fit$estimates[5:8], se = se[5:8]),
    sojourn = as.list(sojourn.msm(fit, covariates = list(treated = 1))[c("estimates", "SE")]),
    occupancy = pmatrix.msm(fit, 3, covariates = list(treated = 1))[1, ]
  )
})
