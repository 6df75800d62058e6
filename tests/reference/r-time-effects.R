# Rscript r-time-effects.R > r-time-effects.json, with R survival 3.5.3.
library(survival)
df <- read.csv("veteran.csv")
df$month <- ceiling(df$time / 30)
df$w <- 1 + seq_len(nrow(df)) %% 3
df$entry <- (df$month %/% 3) * (seq_len(nrow(df)) %% 2)
df$id <- seq_len(nrow(df))
logged <- function(x, t, ...) x * log(t)
figures <- function(fit) list(coef = unname(coef(fit)), se = unname(sqrt(diag(fit$var))))
plain <- Surv(month, status) ~ karno + age + tt(karno)
late <- Surv(entry, month, status) ~ karno + age + tt(karno)
layered <- Surv(month, status) ~ karno + age + tt(karno) + strata(celltype)
# With entry and strata together, tt() differs from R's own fit of split rows, so those are used.
rows <- survSplit(Surv(entry, month, status) ~ ., df, cut = 1:40)
both <- Surv(entry, month, status) ~ karno + age + I(karno * log(rows$month)) + strata(celltype)
found <- list(
  untied = figures(coxph(Surv(time + id / 1000, status) ~ karno + age + tt(karno), df, tt = logged))
)
for (ties in c("efron", "breslow")) {
  fits <- list(
    plain = coxph(plain, df, ties = ties, tt = logged),
    "weighted entry" = coxph(late, df, weights = w, cluster = id, ties = ties, tt = logged),
    "weighted strata" = coxph(layered, df, weights = w, cluster = id, ties = ties, tt = logged),
    "weighted entry strata" = coxph(both, rows, weights = w, cluster = id, ties = ties)
  )
  for (name in names(fits)) found[[paste(ties, name)]] <- figures(fits[[name]])
}
cat(jsonlite::toJSON(found, digits = 10), "\n")
