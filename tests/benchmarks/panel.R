# msm at its default tolerance on cav with sex and donor age; then its likelihood at the coefficients given.
suppressMessages(library(msm))
start <- rbind(c(0, 0.25, 0, 0.25), c(0.166, 0, 0.166, 0.166), c(0, 0.25, 0, 0.25), c(0, 0, 0, 0))
model <- function(...) msm(state ~ years, PTNUM, data = cav, deathexact = 4, covariates = ~ sex + dage, ...)
# Without fnscale the search overflows at its first step.
seconds <- system.time(fit <- suppressWarnings(model(qmatrix = start, control = list(fnscale = 4000, maxit = 10000))))[["elapsed"]]
ours <- matrix(as.numeric(commandArgs(TRUE)), 3)
rates <- t(start)
rates[rates > 0] <- exp(ours[1, ])
at_ours <- model(qmatrix = t(rates), covinits = list(sex = ours[2, ], dage = ours[3, ]), center = FALSE, fixedpars = TRUE)
cat(jsonlite::toJSON(list(seconds = seconds, own = fit$minus2loglik, at_ours = at_ours$minus2loglik), digits = 6, auto_unbox = TRUE), "\n")
