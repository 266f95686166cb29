# Cumulative incidence by stage, Gray's test and Fine-Gray regression.
library(cmprsk)

rows <- cohort("competing")
times <- c(3, 8, 15)
curves <- cuminc(rows$time, rows$cause, rows$stage)
incidence <- timepoints(curves, times)$est
design <- model.matrix(~ age + stage, rows)[, -1]

c(list(times = times), lapply(c(Relapse = 1, Death = 2), function(cause) {
  fit <- crr(rows$time, rows$cause, design, failcode = cause, gtol = 1e-12, maxiter = 50)
  patient <- predict(fit, c(65, 1, 0))
  list(
    incidence = for_each(c("I", "II", "III"), function(stage) incidence[paste(stage, cause), ]),
    gray = as.list(curves$Tests[cause, ]),
    fine_gray = list(estimate = fit$coef, se = sqrt(diag(fit$var)), log_likelihood = fit$loglik,
                     incidence = c(0, patient[, 2])[findInterval(times, patient[, 1]) + 1])
  )
}))
