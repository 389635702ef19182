source("common.R")
answers <- list()

x <- c(0, 1, 2.5, 4, 6, 9, 12)
k <- c(1, 3, 5, 10)
answers$splines <- lapply(list(
  knots = Ns(x, knots = k), two_knots = Ns(x, knots = c(1, 10)), df = Ns(x, df = 3),
  df_intercept = Ns(x, df = 3, intercept = TRUE), ref = Ns(x, knots = k, ref = 4),
  intercept = Ns(x, knots = k, intercept = TRUE), ref_intercept = Ns(x, knots = k, ref = 4, intercept = TRUE),
  flat_low = Ns(x, knots = k, fixsl = c(TRUE, FALSE)), flat_high = Ns(x, knots = k, fixsl = c(FALSE, TRUE)),
  flat_both = Ns(x, knots = k, fixsl = c(TRUE, TRUE), ref = 4), detrend = Ns(x, knots = k, detrend = TRUE),
  detrend_weights = Ns(x, knots = k, detrend = 1:7), boundary = Ns(x, knots = c(3, 5), Boundary.knots = c(0, 11))
), plain)

answers$cut <- records(subset(cut_up, lex.id <= 60))
answers$split <- records(splitLexis(subset(yearly, lex.id <= 25), seq(20, 100, 5), "Age"))
answers$summary <- plain(summary(yearly)$Transitions)

small <- Lexis(
  entry = list(age = c(17, 24, 33, 29, 10, 10)), duration = c(23, 57, 12, 15, 5, 5),
  entry.status = factor(rep("a", 6), c("a", "b", "D")), exit.status = factor(c("a", "D", "D", "D", "D", "b"), c("a", "b", "D"))
)
at <- c(33, 47, 29, 50, 15, 12)
answers$small_cuts <- list(
  split_states = records(cutLexis(small, at, new.state = "I", new.scale = TRUE, split.states = TRUE)),
  precursors = records(cutLexis(small, at, new.state = "I", precursor.states = c("a", "b"))),
  no_precursor = records(cutLexis(small, at, new.state = "I", precursor.states = "b")[-2, ]),
  old_state = records(cutLexis(small, at, new.state = "b")),
  by_row = records(cutLexis(small, at, new.state = c("I", "J", "I", "J", "I", "J")))
)

new <- data.frame(Age = c(30, 60, 99), Per = 2001, DMdur = 2, sex = c("M", "F", "F"), region = "north", lex.Cst = "Ins")
glm_answer <- function(formula, ...) {
  fit <- suppressWarnings(glm.Lexis(yearly, formula, verbose = FALSE, ...))
  se <- sqrt(diag(vcov(fit)))
  list(coef = unname(coef(fit)), se = unname(se), deviance = fit$deviance, aic = fit$aic, df = fit$df.residual,
       pred = plain(suppressWarnings(ci.pred(fit, new))))
}
answers$glm <- list(
  splines = glm_answer(~ Ns(Age, knots = c(50, 65, 75, 85)) + Ns(DMdur, knots = c(0, 2, 8)) + I(Per - 2000) + sex, from = "DM", to = "Dead"),
  defaults = glm_answer(~ Age + lex.Cst + region),
  paired = glm_answer(~ Age + sex, from = c("DM", "Ins"), to = c("Ins", "Dead(Ins)"), paired = TRUE),
  scaled = glm_answer(~ Age + sex, scale = 1000),
  interactions = glm_answer(~ Age:sex + region * sex + Age),
  nested = glm_answer(~ sex / Ns(Age, knots = c(50, 70, 85))),
  no_intercept = glm_answer(~ Age + region + sex - 1),
  aliased = glm_answer(~ Age + Per + I(Per - Age) + sex),
  powers = glm_answer(~ (sex + region)^2 + I(Age^2) + I(Age > 70) + log(DMdur + 1)),
  offset = glm_answer(~ sex + offset(Age / 12))
)
deaths <- yearly$lex.Xst %in% c("Dead", "Dead(Ins)")
weighted <- glm(cbind(deaths, lex.dur) ~ Age + sex, family = poisreg, weights = w, data = yearly)
answers$weighted <- list(coef = unname(coef(weighted)), se = unname(sqrt(diag(vcov(weighted)))), deviance = deviance(weighted))
save_json(answers, "main_job.json")
