# mgcv's REML fits to the synthetic register, split into twentieths of a year and read at the middle of each piece.
# mgcv places knots at quantiles of the distinct values. Split by the calendar, those follow the risk time, as ours do.
source("common.R")
suppressMessages(library(mgcv))
rows <- subset(as.data.frame(splitLexis(cut_up, seq(1995, 2010, 0.05), "Per")), lex.Cst %in% c("DM", "Ins"))
rows[c("Age", "DMdur")] <- rows[c("Age", "DMdur")] + rows$lex.dur / 2
rows$D <- grepl("Dead", rows$lex.Xst) * 1
new <- expand.grid(Age = seq(40, 90, 10), DMdur = c(0.1, 2, 7), sex = factor(c("M", "F"), c("M", "F")))
answers <- list(new = as.list(new))
new$lex.dur <- 1
for (terms in c("s(Age) + s(DMdur) + sex", "te(Age, DMdur) + sex")) {
  fit <- gam(as.formula(paste("D ~", terms, "+ offset(log(lex.dur))")), poisson, rows, method = "REML")
  at <- predict(fit, new, se.fit = TRUE)
  answers[[terms]] <- list(estimate = as.numeric(at$fit), se = as.numeric(at$se.fit), edf = sum(fit$edf))
}
save_json(answers, "continuous.json")
