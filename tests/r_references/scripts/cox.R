# Cox models on counting-process rows, with the tests of cox.zph.
library(survival)

cox <- function(formula, rows, ties) {
  fit <- coxph(formula, rows, ties = ties, model = TRUE, x = TRUE,
               control = coxph.control(eps = 1e-11, toler.chol = 1e-13))
  zph <- for_each(c("km", "identity", "rank", "log"), function(transform) {
    as.list(as.data.frame(cox.zph(fit, transform, terms = FALSE)$table))
  })
  c(coefficients_of(fit), list(log_likelihood = fit$loglik[2], events = fit$nevent, zph = zph))
}

since_illness <- transform(rows_at_risk("Ill->Dead"), start = entry - arrival, stop = exit - arrival)
deaths <- rbind(rows_at_risk("Well->Dead"), rows_at_risk("Ill->Dead"))
for_each(c("breslow", "efron"), function(ties) list(
  forward = for_each(illness_death_transitions, function(transition) {
    cox(Surv(entry, exit, status) ~ age + stage + treated, rows_at_risk(transition), ties)
  }),
  reset = cox(Surv(start, stop, status) ~ age + treated + arrival, since_illness, ties),
  shared = cox(Surv(entry, exit, status) ~ age + stage + treated + strata(from), deaths, ties),
  proportional = cox(Surv(entry, exit, status) ~ I(from == "Ill") + age + stage + treated,
                     deaths, ties)
))
