source("common.R")
answers <- list()
yearly$dead <- yearly$lex.Xst %in% c("Dead", "Dead(Ins)")
# Ages rounded to whole years give heavy ties, and delayed entry.
yearly$from <- round(yearly$Age + 1e-6)
yearly$to <- round(yearly$Age + yearly$lex.dur + 1e-6) + (round(yearly$Age + yearly$lex.dur + 1e-6) == yearly$from) / 2
yearly$third <- yearly$w / 3
new <- data.frame(sex = c("M", "F"), lex.Cst = c("DM", "Ins"), Per = c(1998, 2004), DMdur = 3, region = "north")

cox <- function(formula, ..., times = c(60, 75, 90)) {
  fit <- eval(substitute(coxph(formula, yearly, control = coxph.control(eps = 1e-11), ...)))
  curves <- lapply(1:2, function(row) summary(survfit(fit, new[row, ]), times = times))
  part <- function(name) unlist(lapply(curves, `[[`, name))
  base <- basehaz(fit, centered = FALSE)
  rises <- ave(base$hazard, if (is.null(base$strata)) 0 * base$time else base$strata, FUN = function(h) diff(c(0, h))) > 0
  list(coef = unname(coef(fit)), var = plain(vcov(fit)), loglik = fit$loglik[2], base = base$hazard[rises],
       surv = part("surv"), se = part("std.err"), lower = part("lower"), upper = part("upper"))
}
f <- Surv(from, to, dead) ~ sex + I(lex.Cst == "Ins") + I(Per - 2000)
answers$cox <- list(
  efron = cox(f), breslow = cox(f, ties = "breslow"), strata = cox(update(f, ~ . + strata(region))),
  weights = cox(f, weights = w), fractional = cox(f, weights = third, id = lex.id), cluster = cox(f, cluster = lex.id),
  all = cox(update(f, ~ . + strata(region)), weights = w, cluster = lex.id %/% 3),
  breslow_cluster = cox(f, ties = "breslow", weights = w, cluster = lex.id),
  exact_ages = cox(update(f, Surv(Age, Age + lex.dur, dead) ~ .)),
  interactions = cox(update(f, ~ . + sex * region + region * nsk(DMdur, df = 2)))
)

km <- function(..., formula = Surv(Age, Age + lex.dur, dead) ~ sex) {
  fit <- eval(substitute(survfit(formula, yearly, start.time = 50, ...)))
  at <- summary(fit, times = c(55, 70, 85))
  list(surv = at$surv, se = at$std.err, lower = at$lower, upper = at$upper,
       mean = plain(summary(fit, rmean = 90)$table[, c("rmean", "se(rmean)")]))
}
answers$km <- list(plain = km(), weights = km(weights = w), cluster = km(weights = third, id = lex.id, robust = TRUE))

aj <- function(L, scale, times, weighted) {
  data <- data.frame(id = L$lex.id, a = L[[scale]], b = L[[scale]] + L$lex.dur, state = L$lex.Cst, w = if (weighted) L$w else 1)
  data$event <- factor(ifelse(L$lex.Cst == L$lex.Xst, "none", as.character(L$lex.Xst)), c("none", levels(L$lex.Cst)))
  fit <- survfit(Surv(a, b, event) ~ 1, data, id = id, istate = state, weights = w)
  at <- summary(fit, times = times)
  own <- match(levels(L$lex.Cst), fit$states)
  list(p = plain(at$pstate[, own]), se = plain(at$std.err[, own]), mean = unname(summary(fit, rmean = max(times))$table[own, "rmean"]))
}
# Every fifth person starts on insulin, and those born before 1935 who are on it at the end go back to DM.
mixed <- cut_up
mixed$lex.Cst[mixed$lex.id %% 5 == 0] <- "Ins"
back <- mixed$lex.Cst == "Ins" & mixed$lex.Xst == "Ins" & mixed$dobth < 1935 & mixed$lex.id %% 5 != 0
mixed$lex.Xst[back] <- "DM"
answers$aj <- list(
  duration = aj(yearly, "DMdur", c(1, 5, 12), FALSE), weights = aj(yearly, "DMdur", c(1, 5, 12), TRUE),
  delayed = aj(subset(cut_up, Age > 55), "Age", c(60, 70, 85), FALSE), mixed = aj(mixed, "DMdur", c(1, 5, 12), TRUE)
)

cells <- data.frame(D = c(2, 9, 14, 30, 5, 11, 25, 41), Y = c(900, 1100, 800, 700, 1000, 950, 870, 640), age = 1:4, x = rep(0:1, each = 4))
at <- data.frame(age = 1:3, x = 1)
answers$poisreg <- lapply(c(log = "log", identity = "identity"), function(link) {
  fit <- glm(cbind(D, Y / 1000) ~ age + x, family = poisreg(link), data = cells, epsilon = if (link == "log") 1e-8 else 1e-15, maxit = 99)
  list(lin = plain(ci.lin(fit)), deviance = deviance(fit), wald = unname(Wald(fit, subset = c("age", "x"), H0 = c(1, 0))))
})
fit <- glm(cbind(D, Y) ~ age + x, family = poisreg, data = cells)
answers$intervals <- list(
  cum = plain(ci.cum(fit, at, intl = 5)), surv = plain(ci.surv(fit, at, intl = 5)),
  ratio = plain(ci.exp(fit, list(at, data.frame(age = 2, x = 0)))), matrix = plain(ci.lin(fit, rbind(c(1, 2), c(0, -1)), subset = 2:3)),
  lr = unlist(anova(update(fit, ~ . - x), fit, test = "Chisq")[2, c(4, 3, 5)], use.names = FALSE)
)
x <- c(0, 1, 2.5, 4, 6, 9, 12)
answers$nsk <- lapply(list(nsk(x, df = 3), nsk(x, knots = c(0.1, 5)), nsk(x, df = 4, intercept = TRUE, b = 0)), plain)

smooth <- mgcv::gam(dead ~ s(Age) + sex, offset = log(lex.dur), family = poisson, data = yearly)
answers$gam <- plain(ci.pred(smooth, data.frame(Age = seq(40, 90, 10), sex = "M")))
save_json(answers, "survival.json")
