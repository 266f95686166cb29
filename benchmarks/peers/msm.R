# The panel Markov model of the cav data. Argument: the CSV.
arguments <- commandArgs(trailingOnly = TRUE)
visits <- read.csv(arguments[1])
possible <- rbind(c(0, 1, 0, 1), c(1, 0, 1, 1), c(0, 1, 0, 1), c(0, 0, 0, 0))

run <- function() {
  msm::msm(state ~ years, PTNUM, visits, possible, gen.inits = TRUE, deathexact = 4,
           control = list(fnscale = 4000, maxit = 1000))
}
invisible(loadNamespace("msm"))
seconds <- numeric(3)
for (turn in seq_along(seconds)) seconds[turn] <- system.time(fit <- run())[["elapsed"]]
cat(jsonlite::toJSON(
  list(seconds = median(seconds), log_likelihood = -fit$minus2loglik / 2),
  digits = NA, auto_unbox = TRUE
))
