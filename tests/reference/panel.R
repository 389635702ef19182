# msm's fits to panel.csv, a synthetic survey with deaths, visits of unknown state, and a covariate that changes.
suppressMessages(library(msm))
visits <- read.csv("panel.csv")
visits$code <- match(visits$state, c("Well", "Ill", "Dead", "Alive"))
start <- rbind(c(0, 0.08, 0.03), c(0.2, 0, 0.1), c(0, 0, 0))
answer <- function(...) {
  fit <- msm(code ~ Age, subject = id, data = visits, qmatrix = start, censor = 4, censor.states = 1:2, center = FALSE,
             control = list(reltol = 1e-15, fnscale = 1500, maxit = 5000), ...)
  list(llf = -fit$minus2loglik / 2, estimates = unname(fit$estimates), se = sqrt(diag(fit$covmat)))
}
answers <- list(exact = answer(deathexact = 3, covariates = ~ male + bmi), seen_at_visits = answer(covariates = ~ male))
writeLines(jsonlite::toJSON(answers, digits = 10, auto_unbox = TRUE), "panel.json")
