# Writes real-data.json. Run it in this folder.
library(survival)

figures <- function(fit, ...) {
  parts <- list(coef = coef(fit), se = sqrt(diag(vcov(fit))), ...)
  lists <- sapply(parts, function(x) paste(sprintf("%.10g", x), collapse = ", "))
  sprintf("{%s}", paste(sprintf('"%s": [%s]', names(parts), lists), collapse = ", "))
}
survival_at <- function(fit, row, times) summary(survfit(fit, row), times = times)$surv

infert <- clogit(case ~ spontaneous + induced + strata(stratum), read.csv("infert.csv"))

patients <- read.csv("veteran.csv")
veteran <- coxph(Surv(time, status) ~ karno + age + trt + strata(celltype), patients)
patient <- data.frame(karno = 80, age = 60, trt = 1, celltype = "large")

residents <- subset(read.csv("channing.csv"), exit > entry)
channing <- coxph(Surv(entry, exit, cens) ~ male, residents)
woman <- data.frame(male = 0)

cat(sprintf(
  '{\n"infert": %s,\n"veteran": %s,\n"channing": %s\n}\n',
  figures(infert),
  figures(veteran, survival = survival_at(veteran, patient, c(100, 200, 400, 553))),
  figures(channing, survival = survival_at(channing, woman, c(840, 960, 1080, 1140)))
), file = "real-data.json")
