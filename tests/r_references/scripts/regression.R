# Strata, effects that change at given times, and penalised splines.
library(survival)

control <- coxph.control(eps = 1e-11, toler.chol = 1e-13, outer.max = 100, iter.max = 100)
times <- c(6, 12, 24)
ages <- c(45, 55, 65, 75)

stratified <- function(rows, ties) {
  fit <- coxph(Surv(entry, exit, status) ~ age + treated + strata(stage), rows, ties = ties,
               control = control, model = TRUE)
  curves <- for_each(sort(unique(rows$stage)), function(stage) {
    curve <- survfit(fit, data.frame(age = 60, treated = 1, stage = stage))
    summary(curve, times = times, extend = TRUE)$cumhaz
  })
  c(coefficients_of(fit), list(log_likelihood = fit$loglik[2], cumulative_hazard = curves,
                               zph = cox.zph(fit, terms = FALSE)$table[, "chisq"]))
}

# Both cuts are times of events, which belong to the earlier period.
changing <- function(rows, ties) {
  rows <- survSplit(Surv(entry, exit, status) ~ ., rows, cut = c(8, 15))
  rows <- transform(rows, age1 = age * (exit <= 8), age2 = age * (exit > 8 & exit <= 15),
                    age3 = age * (exit > 15), treated1 = treated * (exit <= 15),
                    treated2 = treated * (exit > 15))
  fit <- coxph(Surv(entry, exit, status) ~ age1 + age2 + age3 + treated1 + treated2, rows,
               ties = ties, control = control, model = TRUE)
  c(coefficients_of(fit), list(log_likelihood = fit$loglik[2],
                               zph = cox.zph(fit, terms = FALSE)$table[, "chisq"]))
}

# Each curve is against the covariate's first value in `at`.
smooth <- function(formula, rows, ties, at) {
  fit <- coxph(formula, rows, ties = ties, control = control, model = TRUE)
  columns <- model.matrix(delete.response(terms(fit)), at)[, -1]
  contrasts <- sweep(columns, 2, columns[1, ])[-1, ]
  list(curve = drop(contrasts %*% coef(fit)), df = fit$df, log_likelihood = fit$loglik[2],
       se = sqrt(rowSums((contrasts %*% fit$var) * contrasts)))
}

span <- range(cohort("illness_death")$age)
ill <- rows_at_risk("Well->Ill")
at <- data.frame(age = c(60, ages), treated = 0)
# With an intercept for each, survreg's strata have their own log-normal baselines.
first <- transform(cohort("competing"), relapse = cause == 1)
lognormal <- survreg(Surv(time, relapse) ~ 0 + stage + age + strata(stage), first,
                     dist = "lognormal", control = survreg.control(rel.tolerance = 1e-13))

c(for_each(c("breslow", "efron"), function(ties) list(
  stratified = stratified(ill, ties),
  changing = changing(ill, ties),
  smooth = smooth(Surv(entry, exit, status) ~
                    pspline(age, df = 3, eps = 1e-6, Boundary.knots = span) + treated,
                  ill, ties, at)
)), list(times = times, ages = ages, lognormal = list(
  age = coef(lognormal)[["age"]], se = sqrt(vcov(lognormal)["age", "age"]),
  location = unname(head(coef(lognormal), -1)), log_scale = unname(log(lognormal$scale)),
  log_likelihood = lognormal$loglik[2]
)))
