# Case weights and errors by subject or centre: Cox, log-normal and Aalen-Johansen fits.
library(survival)

sampled <- function(rows) transform(rows, weight = 0.3 + (id %% 7) / 3, centre = id %% 37)
designs <- c("weights", "cluster", "both")
under <- function(design, rows) {
  rows <- sampled(rows)
  transform(rows, w = if (design == "cluster") 1 else weight,
            unit = if (design == "weights") id else centre)
}

cox <- function(formula, rows, ties) {
  fit <- coxph(formula, rows, weights = w, cluster = unit, ties = ties,
               control = coxph.control(eps = 1e-11, toler.chol = 1e-13))
  c(coefficients_of(fit), list(log_likelihood = fit$loglik[2]))
}
deaths <- rbind(rows_at_risk("Well->Dead"), rows_at_risk("Ill->Dead"))
times <- c(6, 15, 30)

# For several states, survfit of survival 3.5 gives errors by subject even if it is given a cluster.
# So its estimates are differentiated numerically in each unit's weights.
occupancy <- function(stays) {
  at <- function(w) summary(survfit(
    Surv(entry, exit, factor(to, c("cens", "Ill", "Dead"))) ~ 1, cbind(stays, scaled = w),
    weights = scaled, id = id, istate = factor(from, c("Well", "Ill", "Dead")), se.fit = FALSE
  ), times)$pstate
  influence <- sapply(unique(stays$unit), function(unit) {
    change <- 1e-4 * stays$w * (stays$unit == unit)
    (at(stays$w + change) - at(stays$w - change)) / 2e-4
  })
  list(estimate = as.vector(at(stays$w)), se = sqrt(rowSums(influence^2)))
}

c(list(times = times), for_each(designs, function(design) {
  stays <- under(design, cohort("illness_death"))
  first <- under(design, cohort("competing"))
  hazard <- survfit(Surv(time, cause == 1) ~ 1, first, weights = w, cluster = unit, robust = TRUE)
  lognormal <- survreg(Surv(time, cause == 1) ~ age + stage, first, weights = w, x = TRUE,
                       dist = "lognormal", control = survreg.control(rel.tolerance = 1e-13))
  # The robust variance that survreg itself gives leaves the weights out of the residuals.
  influence <- rowsum(first$w * residuals(lognormal, "dfbeta"), first$unit)
  c(for_each(c("breslow", "efron"), function(ties) list(
    forward = for_each(illness_death_transitions, function(transition) {
      rows <- under(design, rows_at_risk(transition))
      cox(Surv(entry, exit, status) ~ age + stage + treated, rows, ties)
    }),
    shared = cox(Surv(entry, exit, status) ~ age + stage + treated + strata(from),
                 under(design, deaths), ties)
  )), list(
    occupancy = occupancy(stays),
    hazard = list(estimate = hazard$cumhaz, se = hazard$std.chaz, times = hazard$time),
    lognormal = list(estimate = c(coef(lognormal), log(lognormal$scale)),
                     se = sqrt(colSums(influence^2)), log_likelihood = lognormal$loglik[2])
  ))
}))
