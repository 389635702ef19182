# The comorbidity model in plain R: glm for the fits, and a loop that predicts and draws for the lives.
with_variables <- function(d, vertex = TRUE) {
  qcs <- function(x, at) (pmin(x, at) - vertex * at)^2
  d$a <- qcs(d$age, 100)
  d$c <- qcs(d$cci, 8)
  d$d <- qcs(d$dci, 14)
  d$c5 <- cut(d$cci, c(-1:3, Inf))
  d$c3 <- cut(d$cci, c(-1:1, Inf))
  d$d10 <- cut(d$dci, c(-Inf, -0.01, 0, 0.25, 1:5, 7, Inf))
  d
}

fit_models <- function(panel, vertex = TRUE, epsilon = 1e-8) {
  p <- with_variables(panel, vertex)
  last <- !duplicated(p$id, fromLast = TRUE)
  p$jump <- ifelse(last, NA, c(diff(p$cci), NA))
  p$move <- ifelse(last, NA, c(diff(p$dci), NA))
  fit <- function(formula, family, rows) glm(formula, family, p[which(rows), ], epsilon = epsilon, maxit = 200)
  drugs <- function(outcome) reformulate("age + d10 + c5 + age:c5 + age:d10", outcome)
  list(
    death = fit(dead ~ age + a * c + a * d + a * c * d, binomial, p$age > 0),
    cci_any = fit(jump > 0 ~ age + d10 + c5, binomial, !last),
    cci_size = fit(jump - ifelse(jump >= 6, 6, 1) ~ age + d10 + c5, poisson, p$jump > 0),
    cci_large = fit(jump >= 6 ~ age + d10 + c3 + cci, binomial, p$jump > 0),
    dci_any = fit(drugs("move != 0"), binomial, !last),
    dci_up = fit(drugs("move > 0"), binomial, p$move != 0),
    dci_rise = fit(drugs("move"), Gamma("log"), p$move > 0),
    dci_fall = fit(drugs("abs(move)"), Gamma("log"), p$move < 0)
  )
}

gamma_shapes <- function(models) sapply(models[c("dci_rise", "dci_fall")], function(m) 1 / summary(m)$dispersion)

# The years that each of n men lives. Only the living are carried on.
lifetimes <- function(models, shapes, age, cci, dci, n) {
  men <- data.frame(man = seq_len(n), age, cci, dci)
  years <- rep(105 - age, n)
  while (nrow(men) > 0 && men$age[1] < 105) {
    m <- lapply(models, predict, newdata = with_variables(men), type = "response")
    k <- nrow(men)
    happens <- function(name) runif(k) < m[[name]]
    size <- function(name) rgamma(k, shapes[[name]], shapes[[name]] / m[[name]])
    men$cci <- men$cci + happens("cci_any") * (rpois(k, m$cci_size) + 1 + 5 * happens("cci_large"))
    move <- happens("dci_any") * ifelse(happens("dci_up"), size("dci_rise"), -size("dci_fall"))
    men$dci <- pmin(pmax(men$dci + move, -0.9), 13)
    dies <- happens("death")
    years[men$man[dies]] <- men$age[1] - age + 0.5
    men$age <- men$age + 1
    men <- men[!dies, ]
  }
  years
}
