# Aalen-Johansen with Greenwood errors. Arguments: a CSV of stays (states from 0), then the times.
arguments <- commandArgs(trailingOnly = TRUE)
stays <- read.csv(arguments[1], colClasses = c(from = "character", to = "character"))
times <- as.numeric(arguments[-1])
states <- sort(setdiff(c(stays$from, stays$to), "cens"))
possible <- table(factor(stays$from, states), factor(stays$to, states)) > 0

run <- function() etm::etm(stays, states, possible, "cens", s = 0, covariance = TRUE)
fit <- run()
seconds <- median(replicate(5, system.time(run())[["elapsed"]]))
from_first <- function(extract) sapply(paste(states[1], states), extract, x = fit, timepoints = times)
cat(jsonlite::toJSON(
  list(seconds = seconds, estimate = from_first(etm::trprob), se = sqrt(from_first(etm::trcov))),
  digits = NA, auto_unbox = TRUE
))
