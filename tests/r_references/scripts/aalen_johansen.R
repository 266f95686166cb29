# P(s, t) with Greenwood's errors: from everyone, and from those in each state at a landmark.
library(etm)

states <- c("Well", "Ill", "Dead")
allowed <- matrix(FALSE, 3, 3, dimnames = list(states, states))
allowed[upper.tri(allowed)] <- TRUE
times <- c(12, 20, 33)

# etm takes one row for each stay, so the rows that were split at treatment are joined.
rows <- cohort("illness_death")
rows$entry <- ave(rows$entry, paste(rows$id, rows$from), FUN = min)
stays <- rows[!duplicated(rows[c("id", "from")], fromLast = TRUE), ]

probabilities <- function(stays, s, from) {
  seen <- states %in% c(stays$from, stays$to)
  fit <- etm(stays, states[seen], allowed[seen, seen], "cens", s = s)
  for_each(states[match(from, states):3], function(to) {
    pair <- paste(from, to)
    list(estimate = trprob(fit, pair, times), se = sqrt(trcov(fit, pair, times)))
  })
}

in_state_at <- function(state, s) {
  subset(stays, id %in% id[from == state & entry <= s & s < exit] & exit > s)
}

list(
  times = times,
  from_0 = list(Well = probabilities(stays, 0, "Well")),
  from_9 = for_each(states[1:2], function(from) probabilities(stays, 9, from)),
  landmark_9 = for_each(states[1:2], function(from) probabilities(in_state_at(from, 9), 9, from))
)
