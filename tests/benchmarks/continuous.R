# Epi's way to the rates of fit_rate: split into quarters, then glm.Lexis. The argument is a CSV of a synthetic register.
source("common.R")
split_and_fit <- function(follow_up, formula, to) {
  function() glm.Lexis(splitLexis(follow_up, seq(0, 20, 0.25), "DMdur"), formula, from = "DM", to = to, verbose = FALSE)
}
register <- read.csv(commandArgs(trailingOnly = TRUE)[1], stringsAsFactors = TRUE)
large <- Lexis(
  entry = list(Per = dodm, Age = dodm - dobth, DMdur = 0), exit = list(Per = dox),
  exit.status = factor(!is.na(dodth), labels = c("DM", "Dead")), data = register, notes = FALSE
)
large <- cutLexis(large, cut = large$doins, new.state = "Ins", new.scale = "t.Ins", split.states = TRUE)
onset <- ~ Ns(Age, knots = k$ai) + Ns(DMdur, knots = k$di) + I(Per - 2000) + sex
report(
  onset = seconds(split_and_fit(cut_up, onset, "Ins"), 2),
  death = seconds(split_and_fit(cut_up, mortality, "Dead"), 2),
  large = seconds(split_and_fit(large, mortality, "Dead"), 1)
)
