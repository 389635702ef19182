suppressMessages(library(survival))
persons <- read.csv(commandArgs(TRUE)[1], colClasses = c(rep("numeric", 3), rep("factor", 7)))
took <- system.time({
  records <- survSplit(Surv(entry, exit, event) ~ ., persons, cut = seq(50, 100, 2))
  basis <- unclass(nsk(pmin(50 + 2 * floor((records$entry - 50) / 2), 100), df = 8, b = 0))
  levels <- model.matrix(~ obesity + alcohol + smoking + sex, records)[, -1]
  records$by_age <- levels[, rep(1:7, 8)] * basis[, rep(1:8, each = 7)]
  formula <- Surv(entry, exit, event) ~ (obesity + alcohol + smoking + sex)^2 + department + immigration + education + by_age
  fit <- suppressWarnings(coxph(formula, records))
})[["elapsed"]]
cat(jsonlite::toJSON(list(seconds = took, coefficients = length(coef(fit))), auto_unbox = TRUE), "\n")
