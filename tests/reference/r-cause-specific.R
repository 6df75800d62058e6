# Writes r-cause-specific.json from competing-risks.csv: Rscript r-cause-specific.R
library(survival)
data <- read.csv("competing-risks.csv")
data$band <- factor(findInterval(data$z, c(-0.5, 0.5)))
control <- coxph.control(eps = 1e-12, toler.chol = 1e-13)
terms <- c("x + band", "z + x")

one <- function(cause, ties, messy) {
  data$event <- data$E == cause
  data$w <- if (messy) as.numeric(data$weight) else 1
  formula <- if (messy) "Surv(entry, T, event) ~ strata(group) +" else "Surv(T, event) ~"
  fit <- coxph(as.formula(paste(formula, terms[cause])), data, weights = w, ties = ties,
               control = control, model = TRUE, x = TRUE)
  transforms <- c("km", "rank", "identity", "log")
  zph <- sapply(transforms, function(g) unname(cox.zph(fit, g)$table[, "chisq"]), simplify = FALSE)
  of <- function(type, ...) unname(residuals(fit, type, ...))
  found <- list(zph = zph, martingale = of("martingale"), deviance = of("deviance"),
                score = of("score", weighted = TRUE), delta_beta = of("dfbeta"),
                concordance = unname(fit$concordance[1:3]), loglik = fit$loglik[2])
  if (!messy) {
    found$anova <- anova(fit)$Chisq[-1]
    found$drop <- drop1(fit, test = "Chisq")$LRT[-1]
    found$schoenfeld <- of("schoenfeld")
    found$scaled_schoenfeld <- sweep(of("scaledsch"), 2, coef(fit))
  }
  found
}

result <- list()
for (ties in c("efron", "breslow")) {
  result[[ties]] <- lapply(1:2, one, ties, FALSE)
  result[[paste(ties, "messy")]] <- lapply(1:2, one, ties, TRUE)
}
jsonlite::write_json(result, "r-cause-specific.json", digits = 9, auto_unbox = TRUE)
