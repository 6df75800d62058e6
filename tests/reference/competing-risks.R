# Writes r-competing-risks.json from competing-risks.csv: Rscript competing-risks.R
library(survival)
data <- read.csv("competing-risks.csv")
data$id <- seq_len(nrow(data))

# One copy of the rows for each cause. In survival 3.5.3, a multi-state coxph takes Breslow's
# method even if Efron's is asked for.
copies <- rbind(transform(data, cause = 1), transform(data, cause = 2))
copies$event <- copies$E == copies$cause
copies$X <- with(copies, cbind(x, z, x, z) * outer(cause, c(1, 1, 2, 2), "=="))

joint <- function(formula, ties, weights = rep(1, nrow(copies)), groups = copies$id) {
  environment(formula) <- environment()
  fit <- coxph(formula, copies, ties = ties, weights = weights, cluster = groups,
               control = coxph.control(eps = 1e-12, toler.chol = 1e-13))
  list(coef = unname(coef(fit)), se = sqrt(diag(fit$naive.var)), robust = unname(fit$var),
       loglik = fit$loglik[2])
}

result <- list(untied = joint(Surv(exact, event) ~ X + strata(cause), "breslow"))
for (ties in c("efron", "breslow")) {
  result[[ties]] <- joint(Surv(T, event) ~ X + strata(cause), ties)
  result[[paste(ties, "messy")]] <- joint(
    Surv(entry, T, event) ~ X + strata(cause, group), ties, copies$weight / 2, copies$id %/% 3)
}
fit <- coxph(Surv(T, factor(E)) ~ x + z, data, id = id, ties = "breslow")
curves <- survfit(fit, data.frame(x = 0.5, z = -1), stype = 2)
result$breslow$incidence <- curves$pstate[, 1, 2:3]
jsonlite::write_json(result, "r-competing-risks.json", digits = 10, auto_unbox = TRUE, pretty = TRUE)
