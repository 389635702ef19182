# mgcv's fits to the synthetic register split by year, and to a synthetic table with wavy rates.
source("common.R")
suppressMessages(library(mgcv))
set.seed(1)
table <- expand.grid(Age = seq(40, 90, 2), DMdur = 0:11, sex = factor(c("M", "F"), c("M", "F")))
table$Y <- sample(20:200, nrow(table), replace = TRUE)
table$D <- with(table, rpois(length(Y), Y * exp(-3.5 + sin(Age / 7) * ifelse(sex == "M", 0.6, 0.2) + exp(-DMdur / 2) * Age / 70)))
rows <- transform(as.data.frame(yearly), D = grepl("Dead", lex.Xst) * 1, Y = lex.dur)
new <- expand.grid(Age = seq(40, 90, 10), DMdur = c(0, 2, 7), sex = factor(c("M", "F"), c("M", "F")))

answer <- function(terms, data, method) {
  # mgcv's ti() otherwise penalises the interaction through its values on an even grid.
  terms <- sub("ti(Age, DMdur)", "ti(Age, DMdur, np=FALSE)", terms, fixed = TRUE)
  fit <- gam(as.formula(paste("D ~", terms, "+ offset(log(Y))")), poisson, data, method = method)
  at <- predict(fit, cbind(new, Y = 1), se.fit = TRUE)
  list(estimate = as.numeric(at$fit), se = as.numeric(at$se.fit), edf = I(as.numeric(summary(fit)$edf)))
}
models <- c(
  "s(Age) + sex", "s(Age, bs='cr') + s(DMdur, bs='cr', k=6) + sex", "sex + s(Age, bs='cr', by=sex)",
  "te(Age, DMdur) + sex", "sex + te(Age, DMdur, k=c(6, 4), by=sex)",
  "s(Age, bs='cr') + s(DMdur, bs='cr', k=6) + ti(Age, DMdur)", "s(Age, bs='cr') + s(Age, bs='cr', k=5, by=DMdur)"
)
each <- function(chosen, data, method) sapply(chosen, answer, data, method, simplify = FALSE)
save_json(list(
  table = as.list(table), new = as.list(new), register = each(models[c(1, 2, 4)], rows, "REML"),
  REML = each(models, table, "REML"), AIC = each(models, table, "GCV.Cp")
), "smooths.json")
