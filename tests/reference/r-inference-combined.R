# Writes r-inference-combined.json: all the options at once, and R's exact ties.
#   Rscript r-inference-combined.R monthly_rossi.csv
# The file is tests.models.cox.test_inference_references.monthly_rossi().
library(survival)
df <- read.csv(commandArgs(TRUE)[1], stringsAsFactors = TRUE)
df$weight <- as.numeric(df$weight)
control <- coxph.control(eps = 1e-12, toler.chol = 1e-14)

combined <- function(ties) {
  fit <- coxph(
    Surv(entry, T, E) ~ x * z + level + strata(wexp) + offset(offset), df,
    weights = weight, cluster = family, ties = ties, control = control
  )
  curves <- summary(survfit(fit, df[1:3, ], conf.type = "log-log"), times = c(3, 8, 12))
  # fit$rscore leaves the offset out, so the robust score test is built from the null fit's residuals.
  null <- update(fit, control = coxph.control(iter.max = 0), x = TRUE)
  scores <- residuals(null, "score", collapse = df$family, weighted = TRUE)
  score <- drop(colSums(scores) %*% solve(crossprod(scores), colSums(scores)))
  transforms <- c("km", "rank", "identity", "log")
  list(
    coef = coef(fit), se = sqrt(diag(vcov(fit))), wald = fit$wald.test, score = score,
    zph = sapply(transforms, function(g) cox.zph(fit, g)$table[, "chisq"], simplify = FALSE),
    curves = with(curves, list(survival = surv, se = std.err, lower = lower, upper = upper))
  )
}

exact <- coxph(Surv(T, E) ~ x + z + level + strata(wexp), df, ties = "exact", control = control)
figures <- list(
  efron = combined("efron"), breslow = combined("breslow"),
  discrete = list(
    wald = exact$wald.test, score = exact$score,
    sequential = anova(exact)$Chisq[-1], drop = drop1(exact, ~ x + z + level, test = "Chisq")$LRT[-1]
  )
)
jsonlite::write_json(figures, "r-inference-combined.json", digits = 12, auto_unbox = TRUE)
