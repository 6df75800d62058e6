# Writes r-forecasts.json: Rscript r-forecasts.R, with survival 3.8 or later.
# Earlier versions give other errors for a path that starts late.
library(survival)
stopifnot(packageVersion("survival") >= "3.8")
at <- function(curve, times) {
  s <- summary(curve, times = times, extend = TRUE)
  list(time = times, survival = c(s$surv), se = c(s$std.err), lower = c(s$lower), upper = c(s$upper))
}
h <- transform(heart, transplant = as.numeric(transplant == "1"), w = 1 + id %% 3)
control <- coxph.control(eps = 1e-12, toler.chol = 1e-14)
paths <- list(
  late = data.frame(start = 100, stop = 400, age = 0, transplant = 1, surgery = 0),
  changing = data.frame(start = c(0, 30, 90), stop = c(30, 90, 400), age = c(-5, -5, 3),
                        transplant = c(0, 1, 1), surgery = 0),
  late_and_changing = data.frame(start = c(20, 110), stop = c(110, 400), age = 8,
                                 transplant = c(0, 1), surgery = 1)
)
out <- list(version = as.character(packageVersion("survival")), paths = paths)
for (ties in c("efron", "breslow")) {
  fits <- list(
    plain = coxph(Surv(start, stop, event) ~ age + transplant, h, ties = ties, control = control),
    strata = coxph(Surv(start, stop, event) ~ age + transplant + strata(surgery), h, ties = ties,
                   control = control),
    weights = coxph(Surv(start, stop, event) ~ age + transplant, h, weights = w, ties = ties,
                    control = control)
  )
  for (fit in names(fits)) for (path in names(paths)) {
    rows <- cbind(paths[[path]], id = 1, event = 0)
    curve <- survfit(fits[[fit]], rows, id = id, conf.type = "log-log")
    out$along[[ties]][[fit]][[path]] <- at(curve, c(170, 300, 400))
  }
  fit <- coxph(Surv(time, status) ~ karno + trt, veteran, ties = ties, control = control)
  # start.time keeps the events at that very time, so it lies between two days.
  curve <- survfit(fit, data.frame(karno = 70, trt = 2), start.time = 30.5, conf.type = "log-log")
  out$conditional[[ties]] <- at(curve, c(60, 130, 400))
}
jsonlite::write_json(out, "r-forecasts.json", digits = 12, auto_unbox = TRUE)
