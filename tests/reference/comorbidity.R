# comorbidity.csv is synthetic: men of make_comorbidity_cohort, picked so that every category has events.
source("common.R")
source("comorbidity_model.R")
panel <- read.csv("comorbidity.csv")
described <- function(m) {
  list(
    coef = unname(coef(m)), se = unname(sqrt(diag(vcov(m)))), deviance = deviance(m), aic = AIC(m),
    dispersion = summary(m)$dispersion, rows = nobs(m)
  )
}
converged <- fit_models(panel, epsilon = 1e-16)
answers <- list(
  default = lapply(fit_models(panel), described),
  converged = lapply(converged, described),
  square = described(fit_models(panel, vertex = FALSE)$death)
)

# Without the men who make a large jump from a DCI above 5, two categories have no events.
large <- c(diff(panel$cci) >= 6 & diff(panel$id) == 0, FALSE) & panel$dci > 5
sparse <- suppressWarnings(fit_models(subset(panel, !id %in% id[large]), epsilon = 1e-12))
rows <- expand.grid(age = c(70, 85), cci = c(0, 3), dci = c(0, 1.5, 6, 9))
answers$no_events <- c(rows, list(cci_large = unname(predict(sparse$cci_large, with_variables(rows), "response"))))

set.seed(1)
starts <- data.frame(age = c(65, 75, 90), cci = c(0, 2, 9), dci = c(0, 1, 13.5))
years <- with(starts, mapply(lifetimes, age, cci, dci, MoreArgs = list(
  models = converged, shapes = gamma_shapes(converged), n = 2e5
)))
answers$lives <- c(starts, list(mean = colMeans(years), se = apply(years, 2, sd) / sqrt(nrow(years))))
save_json(answers, "comorbidity.json")
