# Pohar Perme's estimator on relsurv's own colrec and slopop. Arguments: the times, in years.
suppressMessages(library(relsurv))
days <- 365.241 * as.numeric(commandArgs(trailingOnly = TRUE))

run <- function() rs.surv(
  Surv(time, stat) ~ 1, data = colrec, ratetable = slopop, method = "pohar-perme",
  rmap = list(age = age, sex = sex, year = diag)
)
invisible(capture.output(fit <- run(), times <- replicate(3, system.time(run()))))
found <- summary(fit, times = days)
cat(jsonlite::toJSON(
  list(seconds = median(times["user.self", ] + times["sys.self", ]), estimate = found$surv),
  digits = NA, auto_unbox = TRUE
))
