# R's answers for the checks, curves and designs around the Cox model, on the synthetic register.
source("common.R")
answers <- list()
# The persons, with times in quarters for ties. Insulin competes with death.
persons <- with(register, data.frame(
  id = seq_along(sex), sex, region, w = as.numeric(w), age = dodm - dobth, drawn = seq_along(sex) %% 4 == 0,
  time = ceiling(4 * (pmin(doins, dox, na.rm = TRUE) - dodm) + 1e-6) / 4,
  cause = ifelse(!is.na(doins), 1, ifelse(!is.na(dodth), 2, 0))
))
persons$entry <- ifelse(persons$id %% 3 == 0, floor(2 * persons$time) / 4, 0)
persons$dead <- persons$cause == 2
persons$family <- persons$id %/% 3
some <- seq(1, nrow(persons), 13)
exact <- coxph.control(eps = 1e-11)

checks <- function(formula, ...) {
  fit <- eval(substitute(coxph(formula, persons, control = exact, model = TRUE, ...)))
  of <- function(type, ...) plain(residuals(fit, type, ...))
  by_row <- lapply(c(martingale = "martingale", deviance = "deviance", score = "score", dfbeta = "dfbeta", dfbetas = "dfbetas"), function(type) of(type)[some, , drop = FALSE])
  zph <- lapply(c(km = "km", rank = "rank", identity = "identity", log = "log"), function(g) plain(cox.zph(fit, g)$table))
  pairs <- concordance(fit)
  # Tied events come in no set order, so each column is sorted.
  sorted <- function(type) apply(of(type), 2, sort)[seq(1, fit$nevent, 7), ]
  c(by_row, list(
    schoenfeld = sorted("schoenfeld"), scaled_schoenfeld = sorted("scaledsch"), zph = zph,
    by_column = plain(cox.zph(fit, terms = FALSE)$table), concordance = c(pairs$concordance, sqrt(pairs$var))
  ))
}
answers$checks <- list(
  plain = checks(Surv(time, dead) ~ sex + age + region),
  breslow = checks(Surv(time, dead) ~ sex + age + region, ties = "breslow", weights = w),
  all = checks(Surv(entry, time, dead) ~ age + region + strata(sex), weights = w),
  cluster = checks(Surv(entry, time, dead) ~ sex + age + region, cluster = family)
)

fit <- coxph(Surv(entry, time, dead) ~ age + w + strata(sex), persons, control = exact)
path <- data.frame(entry = c(0, 2, 5), time = c(2, 5, 9), dead = FALSE, age = 70, w = c(1, 3, 2), sex = c("M", "M", "F"), id = 1)
answers$path <- summary(survfit(fit, path, id = id), times = c(1, 4, 8))$surv
curve <- summary(survfit(fit, path[1, ], conf.type = "log-log"), times = c(1, 4, 8))
answers$cox_log_log <- cbind(curve$lower, curve$upper)

curves <- function(formula, ...) {
  fit <- eval(substitute(survfit(formula, persons, ...)))
  at <- summary(fit, times = c(1, 4, 8))
  q <- quantile(fit, c(0.1, 0.25, 0.5))
  list(
    at_risk = at$n.risk, events = at$n.event, limits = cbind(at$lower, at$upper), hazard = cbind(at$cumhaz, at$std.chaz),
    quantiles = sapply(q, function(part) as.numeric(t(part)))
  )
}
answers$curves <- list(
  log = curves(Surv(time, dead) ~ sex), plain = curves(Surv(time, dead) ~ sex, weights = w, conf.type = "plain"),
  `log-log` = curves(Surv(entry, time, dead) ~ sex, weights = w, conf.type = "log-log")
)
yearly$flag <- (yearly$lex.id + round(yearly$DMdur)) %% 5 == 0
counts <- summary(survfit(Surv(DMdur, DMdur + lex.dur, flag) ~ 1, yearly, id = lex.id, weights = w, robust = TRUE), times = c(1, 4, 8))
answers$recurrent <- cbind(counts$cumhaz, counts$std.chaz)

repeated <- persons[rep(persons$id, persons$w), ]
answers$log_rank <- list(
  plain = survdiff(Surv(time, dead) ~ region, persons)$chisq,
  strata = survdiff(Surv(time, dead) ~ region + strata(sex), persons, rho = 1)$chisq,
  weights = survdiff(Surv(time, dead) ~ region, repeated)$chisq,
  # The exact likelihood's score test is the log-rank test, and allows delayed entry.
  delayed = coxph(Surv(entry, time, dead) ~ region, persons[persons$id <= 60, ], ties = "exact", iter.max = 0)$score,
  cluster = coxph(Surv(entry, time, dead) ~ region + strata(sex), persons, ties = "breslow", weights = w, cluster = family)$rscore[1]
)

x <- model.matrix(~ sex + age, persons)[, -1]
by_crr <- function(...) {
  fit <- cmprsk::crr(persons$time, persons$cause, x, failcode = 2, gtol = 1e-12, maxiter = 50, ...)
  incidence <- predict(fit, rbind(c(1, 70)))
  list(coef = unname(fit$coef), var = plain(fit$var), incidence = incidence[findInterval(c(1, 4, 8), incidence[, 1]), 2])
}
persons$state <- factor(persons$cause, 0:2, c("none", "Ins", "Dead"))
by_finegray <- function(response, more = "") {
  long <- finegray(as.formula(paste(response, "~ id + sex + age + region", more)), persons, etype = "Dead", id = id)
  formula <- as.formula(paste("Surv(fgstart, fgstop, fgstatus) ~ sex + age", more))
  fit <- coxph(formula, long, weights = fgwt, cluster = id, control = exact, model = TRUE)
  curve <- survfit(fit, data.frame(sex = "F", age = 70, region = "north"))
  list(coef = unname(coef(fit)), var = plain(vcov(fit)), incidence = 1 - summary(curve, times = c(1, 4, 8))$surv)
}
answers$fine_gray <- list(
  crr = by_crr(), groups = by_crr(cengroup = persons$region), finegray = by_finegray("Surv(time, state)"),
  delayed = by_finegray("Surv(entry, time, state)"), strata = by_finegray("Surv(entry, time, state)", "+ strata(region)")
)

study <- persons[persons$dead | persons$drawn, ]
study$time <- study$time + study$id * 1e-4 # cch has a rule of its own for ties.
by_cch <- function(...) {
  fit <- cch(Surv(entry, time, dead) ~ age + w, study, subcoh = ~drawn, id = ~id, ...)
  list(coef = unname(coef(fit)), var = plain(fit$var))
}
answers$case_cohort <- list(
  plain = by_cch(cohort.size = nrow(persons), method = "LinYing"),
  groups = by_cch(cohort.size = table(persons$sex), stratum = ~sex, method = "II.Borgan")
)

fit <- clogit(dead ~ sex + age + offset(w / 4) + strata(id %/% 8), persons, control = exact)
answers$clogit <- list(coef = unname(coef(fit)), var = plain(vcov(fit)), loglik = fit$loglik[2])

# Estimates alone from survival's own data, which the tests read from its library.
recurrent <- function(formula, data) {
  fit <- coxph(formula, data, cluster = id, control = exact)
  list(coef = unname(coef(fit)), var = plain(vcov(fit)))
}
answers$andersen_gill <- list(
  cgd = recurrent(Surv(tstart, tstop, status) ~ treat + inherit + age, cgd),
  bladder2 = recurrent(Surv(start, stop, event) ~ rx + number + size, bladder2)
)
save_json(answers, "cox_checks.json")
