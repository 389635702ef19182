source("common.R")
report(glm = seconds(function() fit_rate(mortality, "DM", "Dead")))
