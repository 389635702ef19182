source("common.R")
model <- poisson_model()
report(sim = seconds(function() simLexis(model, two_persons, N = 2500, t.range = 12), 2))
