# survival::coxph on a CSV of time, status and covariates; reading the file is not timed.
suppressMessages(library(survival))
rows <- read.csv(commandArgs(TRUE)[1])
seconds <- system.time(fit <- coxph(Surv(time, status) ~ ., rows, ties = "efron"))[["elapsed"]]
cat(jsonlite::toJSON(list(seconds = seconds, estimates = unname(coef(fit))), auto_unbox = TRUE, digits = NA))
