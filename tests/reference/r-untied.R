# Writes r-untied.json: untied data, and coxph's fit of them with all the options at once.
library(survival)
set.seed(1)
n <- 60
df <- data.frame(x = round(rnorm(n), 2), z = rbinom(n, 1, 0.5), group = rep(1:2, n / 2))
df$T <- rank(rexp(n, exp(0.7 * df$x - 0.4 * df$z)))
df$E <- rbinom(n, 1, 0.8)
df$entry <- floor(df$T * runif(n) * rbinom(n, 1, 0.3))
df$weight <- round(runif(n, 0.3, 3), 2)
df$offset <- round(rnorm(n, 0, 0.3), 2)
df$pair <- sample(30, n, TRUE)
control <- coxph.control(eps = 1e-12, toler.chol = 1e-14)
model <- Surv(entry, T, E) ~ x + z + strata(group) + offset(offset)
figures <- function(fit) {
  list(
    coef = coef(fit), se = sqrt(diag(vcov(fit))), martingale = residuals(fit),
    delta_beta = residuals(fit, "dfbeta")
  )
}
plain <- coxph(model, df, control = control)
curves <- summary(survfit(plain, df[1:2, ], conf.type = "log-log"), times = c(10, 25))
jsonlite::write_json(
  list(
    data = as.list(df), plain = figures(plain), loglik = plain$loglik[2],
    zph = cox.zph(plain)$table[, "chisq"],
    curves = with(curves, list(survival = surv, se = std.err, lower = lower, upper = upper)),
    weighted = figures(coxph(model, df, weights = weight, cluster = pair, control = control))
  ),
  "r-untied.json", digits = 12, auto_unbox = TRUE
)
