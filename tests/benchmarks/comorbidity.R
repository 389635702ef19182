# Seconds a cell for the plain predict-and-draw loop, on the panel and the cells in two CSV files.
source("../reference/comorbidity_model.R")
files <- commandArgs(trailingOnly = TRUE)
models <- fit_models(read.csv(files[1]))
shapes <- gamma_shapes(models)
cells <- read.csv(files[2])
set.seed(1)
took <- system.time(
  years <- with(cells, mapply(lifetimes, age, cci, dci, MoreArgs = list(models = models, shapes = shapes, n = 1e4)))
)
cat(jsonlite::toJSON(list(cell = took[["elapsed"]] / nrow(cells), years = colMeans(years)), auto_unbox = TRUE), "\n")
