# R's formula terms, families, residuals and ratios, on a synthetic table and the synthetic register.
source("common.R")
library(splines)
set.seed(2)
n <- 120
d <- data.frame(x = round(runif(n, 40, 80)), g = sample(c("a", "b", "c"), n, TRUE), w = sample(1:3, n, TRUE))
d$y <- round(rnorm(n, 5 + d$x / 10 + (d$g == "b")), 2)
d$sick <- rbinom(n, 1, 0.2 + (d$x - 40) / 120)
d$count <- rpois(n, d$x / 30)
d$cost <- round(rgamma(n, 4, 4 / d$x), 1)
new <- data.frame(x = c(min(d$x), 50, 63.5, max(d$x)), g = c("a", "b", "c", "a"))
tight <- glm.control(epsilon = 1e-15, maxit = 200)
types <- c("deviance", "pearson", "response", "working")
answer <- function(formula, family = gaussian(), control = tight) {
  fit <- glm(as.formula(formula), family, d, weights = w, control = control)
  list(
    coef = unname(coef(fit)), se = unname(sqrt(diag(vcov(fit)))), aic = AIC(fit), deviance = deviance(fit),
    pred = plain(ci.pred(fit, new)), residuals = sapply(types, function(type) unname(residuals(fit, type))[1:15], simplify = FALSE)
  )
}
terms <- c(
  "ns(x, 3)", "ns(x)", "ns(x, knots=c(50, 60))", "ns(x, df=4, intercept=TRUE) - 1", "poly(x, 3)", "poly(x, degree=2, raw=TRUE)",
  "cut(x, c(0, 50, 60, Inf))", "cut(x, breaks=c(0, 50, 60, 100), right=FALSE)", "cut(x, 4)", "relevel(factor(g), ref='c')",
  "relevel(factor(g), 2) * poly(x, 2)"
)
by_year <- glm.Lexis(yearly, ~ Age + sex, verbose = FALSE)
save_json(list(
  data = as.list(d), new = as.list(new),
  terms = sapply(terms, function(term) answer(paste("y ~", term))[c("coef", "se", "pred")], simplify = FALSE),
  families = list(
    "y gaussian identity" = answer("y ~ x + g"), "y gaussian log" = answer("y ~ x + g", gaussian("log")),
    "sick binomial identity" = answer("sick ~ x + g", binomial("identity")), "sick binomial logit" = answer("sick ~ x + g", binomial(), glm.control()),
    "count poisson log" = answer("count ~ x + g", poisson()), "cost gamma inverse" = answer("cost ~ x + g", Gamma())
  ),
  split = sapply(c("deviance", "pearson", "working"), function(type) unname(residuals(by_year, type))[1:60], simplify = FALSE),
  ratio = list(
    limits = plain(ci.ratio(cbind(10, 7, 12.5), cbind(5, 4, 6.5), pval = TRUE)),
    logs = plain(ci.ratio(2, 1, 0.1, 0.2)), errors = plain(ci.ratio(2, 1, 0.1, 0.2, log.tr = FALSE))
  )
), "after_fit.json")
