source("common.R")
read <- function(name) {
  table <- read.csv(file.path(commandArgs(TRUE)[1], paste0(name, ".csv")), stringsAsFactors = TRUE)
  setNames(table, sub("_", ".", names(table)))
}
events <- read("events")
visits <- read("visits")
purchases <- list(A = read("purchases"))
users <- subset(whole, lex.id <= max(purchases$A$lex.id))
whole$doins <- with(whole, doins + (!is.na(dooad) & doins == dooad) / 365.25)
report(
  mcut = seconds(function() mcutLexis(whole, "Per", c("dooad", "doins"), c("OAD", "Ins"), new.scales = TRUE)),
  rcut = seconds(function() rcutLexis(whole, events), 2),
  add_cov = seconds(function() addCov.Lexis(whole, visits), 1),
  add_drug = seconds(function() addDrug.Lexis(users, purchases, verbose = FALSE), 1)
)
