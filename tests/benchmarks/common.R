# The DMlate analysis of the simLexis vignette, and the timer that the benchmarks share.
suppressMessages({
  library(Epi)
  library(survival)
})
seconds <- function(call, repeats = 3) {
  min(replicate(repeats, system.time(suppressWarnings(call()))[["elapsed"]]))
}
report <- function(...) cat("\n", jsonlite::toJSON(list(...), auto_unbox = TRUE, digits = 10), "\n", sep = "")

data(DMlate)
whole <- Lexis(
  entry = list(Per = dodm, Age = dodm - dobth, DMdur = 0), exit = list(Per = dox),
  exit.status = factor(!is.na(dodth), labels = c("DM", "Dead")), data = DMlate, notes = FALSE
)
cut_up <- cutLexis(whole, cut = whole$doins, new.state = "Ins", new.scale = "t.Ins", split.states = TRUE)
quarterly <- splitLexis(cut_up, seq(0, 20, 0.25), "DMdur")
k <- jsonlite::fromJSON("../reference/dmlate.json")$knots
fit_rate <- function(formula, from, to) glm.Lexis(quarterly, formula, from = from, to = to, verbose = FALSE)
mortality <- ~ Ns(Age, knots = k$ad) + Ns(DMdur, knots = k$dd) + I(Per - 2000) + sex
poisson_model <- function() {
  list(
    DM = list(
      Ins = fit_rate(~ Ns(Age, knots = k$ai) + Ns(DMdur, knots = k$di) + I(Per - 2000) + sex, "DM", "Ins"),
      Dead = fit_rate(mortality, "DM", "Dead")
    ),
    Ins = list("Dead(Ins)" = fit_rate(update(mortality, ~ . + Ns(t.Ins, knots = k$ti)), "Ins", "Dead(Ins)"))
  )
}
two_persons <- quarterly[match(c("M", "F"), quarterly$sex), 1:9]
two_persons[, c("Per", "Age", "DMdur", "t.Ins")] <- list(1995, 60, 5, NA_real_)
two_persons$lex.Cst[] <- "DM"
lives_per_second <- function(model) 1000 / seconds(function() simLexis(model, two_persons, N = 500, t.range = 12))
cox_model <- function() {
  coxph(
    Surv(DMdur, DMdur + lex.dur, lex.Xst %in% c("Dead(Ins)", "Dead")) ~
      Ns(Age - DMdur, knots = k$ad) + I(lex.Cst == "Ins") + I(Per - 2000) + sex,
    data = quarterly
  )
}
