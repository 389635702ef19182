source("common.R")
first <- subset(cut_up, lex.Cst == "DM")
x <- with(first, cbind(Age, Per - 2000, sex == "F"))
cause <- match(first$lex.Xst, c("Ins", "Dead"), nomatch = 0)
# crr does not tie times that differ by rounding.
took <- system.time(fit <- cmprsk::crr(round(first$lex.dur, 8), cause, x, failcode = 1))[["elapsed"]]
report(crr = took, coef = unname(fit$coef))
