# Predictions and simulated shares from models of Epi's DMlate. They hold none of the data.
source("../benchmarks/common.R", chdir = TRUE)
dmlate <- whole
insulin <- cut_up
source("common.R")
answers <- list()
new <- expand.grid(Age = seq(40, 90, 10), DMdur = c(0, 0.3, 2, 5, 10), sex = "M")
smooth <- gam.Lexis(quarterly, ~ s(Age) + s(DMdur) + sex, from = "DM", to = "Dead", verbose = FALSE)
everybody <- gam.Lexis(splitLexis(insulin, 0:19, "DMdur"), ~ s(Age) + s(DMdur) + sex, verbose = FALSE)
answers$gam <- list(new = as.list(new), rates = plain(ci.pred(smooth, new)), yearly = plain(ci.pred(everybody, new)))

set.seed(1)
separate <- poisson_model()
shared <- function(rate) list(DM = list(Ins = separate$DM$Ins, Dead = rate), Ins = list("Dead(Ins)" = rate))
proportional <- glm.Lexis(quarterly, update(mortality, ~ . + lex.Cst), verbose = FALSE)
models <- list(separate = separate, proportional = shared(proportional), cox = shared(cox_model()))
answers$lives <- 20000
answers$times <- c(1, 3, 5, 7, 9)
answers$shares <- lapply(models, function(model) {
  counts <- replicate(20, simplify = FALSE, {
    lives <- simLexis(model, two_persons, N = 500, t.range = 9.5)
    nState(lives, at = answers$times, from = 1995, time.scale = "Per")
  })
  plain(unclass(Reduce(`+`, counts))) / answers$lives
})
# The competing risks of Epi's crisk vignette: the first of OAD, insulin and death.
whole <- dmlate
first <- with(whole, pmin(dooad, doins, na.rm = TRUE))
drugs <- cutLexis(whole, first, new.state = ifelse(!is.na(whole$dooad) & whole$dooad == first, "OAD", "Ins"))
untreated <- splitLexis(subset(drugs, lex.Cst == "DM"), seq(0, 20, 1 / 12), "DMdur")
causes <- lapply(c(OAD = "OAD", Ins = "Ins", Dead = "Dead"), function(cause) {
  glm.Lexis(untreated, ~ Ns(DMdur, knots = 0:6 * 2), to = cause, verbose = FALSE)
})
risks <- ci.Crisk(causes, data.frame(DMdur = 0:200 / 20), nB = 4000, perm = 4:1)
answers$crisk <- lapply(risks[c("Crisk", "Srisk", "Stime")], function(table) plain(table["10", , ]))

# The years of life lost of Epi's yll vignette: men in 2010, from age-period-cohort models of DMepi.
data(DMepi)
men <- transform(subset(DMepi, A > 30 & sex == "M"), A = A + 0.5, P = P + 0.5)
ages <- data.frame(A = seq(30, 90, 0.2) + 0.1, P = 2010)
rate <- function(events, years) {
  fit <- glm(cbind(events, years) ~ Ns(A, knots = seq(40, 95, 11)) + Ns(P, knots = seq(1997, 2015, 6)) +
    Ns(P - A, knots = seq(1910, 1976, 13.2)), family = poisreg, data = men)
  suppressWarnings(ci.pred(fit, ages)[, 1])
}
rates <- list(rate(men$D.nD, men$Y.nD), rate(men$D.DM, men$Y.DM), rate(men$X, men$Y.nD))
answers$erl <- plain(erl(0.2, rates[[1]], rates[[2]], rates[[3]], age.in = 30, A = c(50, 70)))
answers$yll_immune <- unname(yll(0.2, rates[[1]], rates[[2]], age.in = 30, A = c(50, 70), note = FALSE))
save_json(answers, "dmlate_models.json")
