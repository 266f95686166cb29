# Functions for the scripts, and the one that records a script's answer.
options(warn = 2)  # an answer that R warns about is no reference

cohort <- function(name) read.csv(file.path("cohorts", paste0(name, ".csv")))

# A list of f(key), named by the keys.
for_each <- function(keys, f) sapply(keys, f, simplify = FALSE)

illness_death_transitions <- c("Well->Ill", "Well->Dead", "Ill->Dead")

# The illness-death rows that are at risk of a transition, with its `status`.
rows_at_risk <- function(transition) {
  ends <- strsplit(transition, "->")[[1]]
  rows <- subset(cohort("illness_death"), from == ends[1])
  transform(rows, status = to == ends[2], transition = transition)
}

coefficients_of <- function(fit) list(estimate = coef(fit), se = sqrt(diag(vcov(fit))))

record <- function(name) {
  answer <- source(file.path("scripts", paste0(name, ".R")))$value
  packages <- lapply(sessionInfo()$otherPkgs, function(package) package$Version)
  answer$versions <- c(list(R = as.character(getRversion())), packages)
  jsonlite::write_json(answer, file.path("answers", paste0(name, ".json")),
                       digits = I(12), auto_unbox = TRUE, pretty = TRUE, na = "null")
}
