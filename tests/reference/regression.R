source("common.R")
d <- transform(register, age = dodm - dobth, years = dox - dodm, dead = !is.na(dodth), w = 1 + seq_along(dox) %% 3)
d <- transform(d, count = floor(years), share = pmin(floor(years / 4), w) / w)
cases <- list(
  logit = list(dead ~ Ns(age, df = 3) + sex, binomial()),
  probit = list(dead ~ age * sex, binomial("probit")),
  cloglog = list(dead ~ age + sex + offset(log(years)), binomial("cloglog")),
  binomial_log = list(dead ~ sex, binomial("log")),
  proportion = list(share ~ age + sex, binomial(), TRUE),
  poisson = list(count ~ age + sex, poisson(), TRUE),
  poisson_identity = list(count ~ age + sex, poisson("identity")),
  poisson_sqrt = list(count ~ age + sex, poisson("sqrt")),
  gamma = list(years ~ age + sex, Gamma()),
  gamma_log = list(years ~ age * sex, Gamma("log"), TRUE),
  gamma_identity = list(years ~ age + sex, Gamma("identity"))
)
answers <- lapply(cases, function(case) {
  d$prior <- if (length(case) > 2) d$w else 1
  d$start <- weighted.mean(d[[all.vars(case[[1]])[1]]], rep_len(d$prior, nrow(d)))
  m <- suppressWarnings(glm(case[[1]], case[[2]], d, weights = prior, mustart = start, epsilon = 1e-16, maxit = 200))
  list(
    coef = unname(coef(m)), se = unname(sqrt(diag(vcov(m)))), deviance = deviance(m), aic = AIC(m),
    dispersion = summary(m)$dispersion, df_resid = df.residual(m), fitted = unname(head(fitted(m)))
  )
})
save_json(answers, "regression.json")
