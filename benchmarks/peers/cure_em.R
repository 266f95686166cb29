# The recipe of Jiang, van Tinteren and Fiocco: EM whose M-step is one stratified coxph and one glm
# on the extended long table, stopped at their rise of 1e-4. It gives no standard errors.
# Arguments: a CSV of the rows, a CSV of the subjects' possible statuses, the iteration limit.
suppressMessages(library(survival))
arguments <- commandArgs(TRUE)
rows <- read.csv(arguments[1])
paths <- read.csv(arguments[2])
covariates <- grep("^x", names(rows), value = TRUE)
cure_formula <- reformulate(grep("^z", names(paths), value = TRUE), "cured")
cox_formula <- reformulate(c(covariates, "strata(transition)"), quote(Surv(entry, exit, status)))
design <- as.matrix(rows[covariates])
path_of_row <- match(paste(rows$id, rows$cured), paste(paths$id, paths$cured))
by_transition <- split(seq_len(nrow(rows)), rows$transition)

# Each row's log-likelihood, with Breslow's jumps for the current weights.
row_log_likelihood <- function(risk) {
  value <- numeric(nrow(rows))
  for (own in by_transition) {
    entry <- rows$entry[own]; exit <- rows$exit[own]; event <- rows$status[own] == 1
    times <- sort(unique(exit[event]))
    mass <- rows$weight[own] * risk[own]
    from_then_on <- function(ends) {
      sorted <- order(ends)
      c(rev(cumsum(rev(mass[sorted]))), 0)[findInterval(times, ends[sorted], left.open = TRUE) + 1]
    }
    jumps <- rowsum(rows$weight[own][event], exit[event])[, 1] / (from_then_on(exit) - from_then_on(entry))
    running <- c(0, cumsum(jumps))
    last <- findInterval(exit, times)
    value[own] <- -risk[own] * (running[last + 1] - running[findInterval(entry, times) + 1])
    value[own][event] <- value[own][event] + log(risk[own][event] * jumps[last[event]])
  }
  value
}

started <- proc.time()[["elapsed"]]
paths$weight <- 1 / ave(paths$cured, paths$id, FUN = length)
beta <- numeric(length(covariates))
previous <- -Inf
for (iteration in seq_len(as.integer(arguments[3]))) {
  rows$weight <- pmax(paths$weight[path_of_row], 1e-12)
  beta <- coef(coxph(cox_formula, rows, weights = weight, ties = "breslow", init = beta, robust = FALSE))
  prior <- fitted(glm(cure_formula, quasibinomial, paths, weights = weight))
  log_path <- log(ifelse(paths$cured == 1, prior, 1 - prior))
  sums <- rowsum(row_log_likelihood(exp(drop(design %*% beta))), path_of_row)
  with_rows <- as.integer(rownames(sums))
  log_path[with_rows] <- log_path[with_rows] + sums[, 1]
  total <- ave(exp(log_path), paths$id, FUN = sum)
  paths$weight <- exp(log_path) / total
  log_likelihood <- sum(log(total[!duplicated(paths$id)]))
  if (log_likelihood - previous < 1e-4) break
  previous <- log_likelihood
}
cat(jsonlite::toJSON(
  list(seconds = proc.time()[["elapsed"]] - started, iterations = iteration, log_likelihood = log_likelihood),
  auto_unbox = TRUE, digits = NA
))
