# Epi's answers on its own data, written as CSV files into the folder given. They are GPL, so none is stored.
suppressMessages(library(Epi))
keep <- function(L, name, more = NULL) {
  table <- as.data.frame(sortLexis(L))[c("lex.id", timeScales(L), "lex.dur", "lex.Cst", "lex.Xst", more)]
  names(table) <- sub(".", "_", names(table), fixed = TRUE)
  write.csv(table, file.path(commandArgs(TRUE)[1], paste0(name, ".csv")), row.names = FALSE)
}
data(DMlate, steno2, st2alb, st2clin, nickel, ewrates)

# Epi would break the ties at random, so insulin comes a day later there.
DMlate$doins <- with(DMlate, doins + (!is.na(dooad) & doins == dooad) / 365.25)
dm <- Lexis(
  entry = list(Per = dodm, Age = dodm - dobth, DMdur = 0), exit = list(Per = dox),
  exit.status = factor(!is.na(dodth), labels = c("DM", "Dead")), data = DMlate, notes = FALSE
)
for (ordered in c(TRUE, FALSE)) {
  cut <- mcutLexis(dm, "Per", c("dooad", "doins"), c("OAD", "Ins"), seq.states = ordered, new.scales = TRUE)
  keep(cut, if (ordered) "ordered" else "unordered")
}

trial <- Lexis(
  entry = list(per = doBase, age = doBase - doBth), exit = list(per = doEnd), id = id, data = cal.yr(steno2),
  exit.status = factor(deathCVD + !is.na(doDth), labels = c("Mic", "D(oth)", "D(CVD)")), notes = FALSE
)
trial <- rcutLexis(trial, with(st2alb, data.frame(lex.id = id, cut = cal.yr(doTr), new.state = state)))
keep(trial, "rcut")
visits <- with(st2clin, data.frame(lex.id = id, per = as.numeric(cal.yr(doV)), a1c, chol, crea))
keep(addCov.Lexis(trial, visits), "add_cov", c("exnam", "a1c", "chol", "crea"))

smelters <- Lexis(
  entry = list(age = agein, year = dob + agein), exit = list(age = ageout), data = nickel,
  exit.status = factor(icd %in% c(162, 163), labels = c("Alive", "Lung")), notes = FALSE
)
cells <- splitLexis(splitLexis(smelters, unique(ewrates$age), "age"), unique(ewrates$year), "year")
cell <- match(paste(timeBand(cells, "age", "left"), timeBand(cells, "year", "left")), paste(ewrates$age, ewrates$year))
cells$expected <- cells$lex.dur * ewrates$lung[cell] / 1e6
keep(cells, "nickel", c("expected", "exposure"))
