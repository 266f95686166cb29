# Parametric models of relapse, with death as censoring.
library(survival)

for_each(c("exponential", "weibull", "lognormal", "loglogistic"), function(family) {
  fit <- survreg(Surv(time, cause == 1) ~ age + stage, cohort("competing"), dist = family,
                 control = survreg.control(rel.tolerance = 1e-13))
  patient <- predict(fit, data.frame(age = 65, stage = "II"), type = "lp")
  list(location = coef(fit), log_scale = log(fit$scale), covariance = vcov(fit),
       log_likelihood = fit$loglik[2],
       survival = 1 - psurvreg(c(3, 12, 30), patient, fit$scale, family))
})
