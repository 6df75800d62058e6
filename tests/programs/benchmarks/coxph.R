# Arguments: a file of doubles by column, the number of rows, the tie method, the column names.
# Prints the seconds that coxph alone takes, then its coefficients.
library(survival)
arguments <- commandArgs(TRUE)
rows <- as.integer(arguments[2])
columns <- arguments[-(1:3)]
values <- readBin(arguments[1], "double", rows * length(columns))
data <- as.data.frame(matrix(values, rows, dimnames = list(NULL, columns)))
outcome <- if ("entry" %in% columns) "Surv(entry, T, E)" else "Surv(T, E)"
terms <- c(grep("^x", columns, value = TRUE), if ("group" %in% columns) "strata(group)")
model <- as.formula(paste(outcome, "~", paste(terms, collapse = " + ")))
warm_up <- coxph(Surv(time, status) ~ age, lung)
invisible(gc())
start <- Sys.time()
fit <- coxph(model, data, ties = arguments[3])
cat(as.numeric(Sys.time() - start, units = "secs"), sprintf("%.12g", coef(fit)))
