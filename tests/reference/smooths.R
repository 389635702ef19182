# mgcv's fits to the synthetic register, split by year.
source("common.R")
suppressMessages(library(mgcv))
rows <- subset(as.data.frame(yearly), lex.Cst %in% c("DM", "Ins"))
rows$D <- grepl("Dead", rows$lex.Xst) * 1
rows$onset <- (rows$lex.Xst == "Ins" & rows$lex.Cst == "DM") * 1
new <- expand.grid(Age = seq(40, 90, 10), DMdur = c(0, 2, 7), sex = factor(c("M", "F"), c("M", "F")))
new$Per <- 2004
new$lex.dur <- 1
answer <- function(terms, method, event = "D", data = rows) {
  fit <- gam(as.formula(paste(event, "~", terms, "+ offset(log(lex.dur))")), poisson, data, method = method)
  at <- predict(fit, new, se.fit = TRUE)
  list(estimate = as.numeric(at$fit), se = as.numeric(at$se.fit), edf = I(as.numeric(summary(fit)$edf)))
}
well <- subset(rows, lex.Cst == "DM")
models <- c(
  "s(Age) + sex", "s(Age, bs='cr') + s(DMdur, bs='cr', k=6) + sex", "sex + s(Age, bs='cr', by=sex)",
  "te(Age, DMdur) + sex", "te(Age, DMdur, k=c(6, 4))", "s(Age, bs='cr') + s(DMdur, bs='cr', k=6) + ti(Age, DMdur)",
  "s(Age, bs='cr') + s(Age, bs='cr', k=5, by=DMdur)"
)
answers <- list(new = as.list(new[c("Age", "DMdur", "sex", "Per")]))
for (terms in models) {
  answers[[terms]] <- list(death = answer(terms, "REML"), onset = answer(terms, "REML", "onset", well))
}
answers$AIC <- answer(models[2], "GCV.Cp", "onset", well)
save_json(answers, "smooths.json")
