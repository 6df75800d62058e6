# Rscript r-fine-gray.R, in this folder. fine-gray.csv is `messy(150, None)` of
# tests/support/fine_gray.py, with row i's time moved by i / 1e6, and with a grid of its times.
library(survival)
df <- read.csv("fine-gray.csv")
df$id <- seq_len(nrow(df))
subjects <- df[1:2, c("x", "z", "group")]
out <- list()

for (ties in c("efron", "breslow")) for (case in c("plain", "strata", "weights", "clusters")) {
  df$w <- if (case == "weights") df$weight else 1
  df$s <- if (case == "strata") df$group else 0
  df$unit <- if (case == "clusters") df$pair else df$id
  df$g <- df$s
  rows <- finegray(Surv(grid, factor(E)) ~ x + z + g + unit + strata(s), df, weights = w, etype = "1")
  formula <- Surv(fgstart, fgstop, fgstatus) ~ x + z
  if (case == "strata") formula <- update(formula, ~ . + strata(g))
  fit <- coxph(formula, rows, weights = fgwt, cluster = unit, ties = ties, eps = 1e-11)
  subjects$g <- df$g[1:2]
  incidence <- sapply(1:2, function(k) 1 - summary(survfit(fit, subjects[k, ]), times = c(1, 3))$surv)
  out[[paste(ties, case)]] <- list(coef = unname(coef(fit)), se = unname(sqrt(diag(vcov(fit)))),
                                   loglik = fit$loglik[2], incidence = incidence)
}

for (cause in 1:2) {
  fit <- cmprsk::crr(df$T, df$E, df[c("x", "z")], failcode = cause, gtol = 1e-12, maxiter = 50)
  curves <- predict(fit, as.matrix(subjects[c("x", "z")]))
  out[[paste("crr", cause)]] <- list(coef = unname(fit$coef), covariance = fit$var,
                                     loglik = fit$loglik, curves = unname(curves[c(1, 10, 20), ]))
}
writeLines(jsonlite::toJSON(out, digits = 12, auto_unbox = TRUE), "r-fine-gray.json")
