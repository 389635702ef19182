source("common.R")
cox <- cox_model()
model <- list(DM = list(Ins = poisson_model()$DM$Ins, Dead = cox), Ins = list("Dead(Ins)" = cox))
cut_up$event <- factor(ifelse(cut_up$lex.Cst == cut_up$lex.Xst, "none", as.character(cut_up$lex.Xst)), c("none", levels(cut_up$lex.Cst)))
report(
  cox = seconds(cox_model),
  sim = lives_per_second(model),
  aj = seconds(function() survfit(Surv(DMdur, DMdur + lex.dur, event) ~ 1, cut_up, id = lex.id, istate = lex.Cst))
)
