# Epi's answers for the rest of the Lexis family, on seeded synthetic data. The inputs are stored with them.
source("common.R")
set.seed(8)
quiet <- function(call) suppressMessages(suppressWarnings({
  capture.output(value <- call)
  value
}))
snake <- function(table) setNames(as.list(table), gsub(".", "_", names(table), fixed = TRUE))
answers <- list()

n <- 30
cohort <- data.frame(entry = round(runif(n, 2000, 2004), 3), age = round(runif(n, 40, 70), 3), dead = runif(n) < 0.5)
cohort$exit <- cohort$entry + round(runif(n, 2, 8), 3)
for (event in c("a", "b", "c")) cohort[[event]] <- ifelse(runif(n) < 0.7, round(runif(n, 1999, 2010), 4), NA)
L <- Lexis(
  entry = list(Per = entry, Age = age), exit = list(Per = exit),
  exit.status = factor(dead, labels = c("Well", "Dead")), data = cohort, notes = FALSE
)
dated <- function(size) data.frame(lex.id = sample(n, size, TRUE), Per = round(runif(size, 1999, 2011), 5))
visits <- transform(dated(90), bp = ifelse(runif(90) < 0.1, NA, round(rnorm(90, 130, 15))))
events <- with(dated(90), data.frame(lex.id, cut = Per, new.state = sample(c("A", "B", "Well"), 90, TRUE)))
answers$input <- lapply(list(cohort = cohort, visits = visits, events = events), snake)

for (kind in c("sequence", "unordered", "last")) {
  cut <- quiet(mcutLexis(L, "Per", c("b", "a", "c"), c("B", "A", "C"), seq.states = kind, new.scales = TRUE))
  answers[[paste0("mcut_", kind)]] <- records(sortLexis(cut))
  # Epi also lists the histories that are complete only after exit.
  answers[[paste0("mcut_", kind)]]$states <- intersect(levels(cut), c(paste(cut$lex.Cst), paste(cut$lex.Xst)))
}
recurrent <- sortLexis(rcutLexis(L, events))
answers$rcut <- records(recurrent)
answers$add_cov <- records(sortLexis(addCov.Lexis(L, visits)), c("exnam", "bp"))
once <- events[!duplicated(events$lex.id) & events$new.state != "Well", ]
answers$cut_table <- records(sortLexis(cutLexis(splitLexis(L, c(2003, 2006), "Per"), once)))
counted <- Lexis(entry = list(Per = entry), exit = list(Per = exit), exit.status = +dead, data = cohort, notes = FALSE)
counted <- countLexis(counted, counted$a)
answers$count <- records(sortLexis(countLexis(counted, counted$b)))

answers$rm_tr <- records(sortLexis(rm.tr(recurrent, "Well", "A")))
fine <- splitLexis(splitLexis(subset(recurrent, lex.id <= 10), seq(2000, 2012, 0.5), "Per"), seq(40, 80, 0.4), "Age")
answers$coarse <- records(coarse.Lexis(sortLexis(fine), c(0.3137, 0.7711)))
few <- subset(recurrent, lex.id <= 10)
answers$stack <- snake(as.data.frame(stack(few))[c("lex.id", "Per", "lex.Tr", "lex.Fail")])
answers$mstate <- snake(msdata(few)[c("id", "from", "to", "Tstart", "Tstop", "time", "status")])
answers$msm <- snake(as.data.frame(Lexis2msm(few))[c("lex.id", "Per", "Age", "state")])

# Purchases from entry on: of those before entry Epi forgets all but the last.
bought <- function(size) {
  id <- sample(12, size, TRUE)
  packs <- data.frame(lex.id = id, Per = round(L$Per[id] + runif(size, 0.01, 1.1) * L$lex.dur[id], 5))
  transform(packs, amt = sample(2:6, size, TRUE), dpt = sample(4:9, size, TRUE))[order(id, packs$Per), ]
}
drugs <- list(A = bought(45), B = bought(20))
answers$purchases <- lapply(drugs, snake)
# Epi moves cuts by a hundredth of the shortest record so far. A record of 1e-7 years makes that negligible.
users <- splitLexis(subset(L, lex.id <= 13), c(2005, 2005 + 1e-7), "Per")
exposure <- function(...) {
  result <- sortLexis(quiet(addDrug.Lexis(users, drugs, ...)))
  measures <- c(outer(c("A", "B"), c("ex", "tf", "ct", "cd"), paste, sep = "."))
  snake(as.data.frame(result)[result$lex.dur > 1e-6, c("lex.id", "Per", "lex.dur", measures)])
}
answers$drug_ext <- exposure(method = "ext", grace = 0.1)
answers$drug_dos <- exposure(method = "dos", grace = 0.05)
answers$drug_fix <- exposure(method = "fix", maxt = 0.4)

answers$exact <- lapply(c(0, 1, 7, 250), function(events) poisson.test(events, 80, conf.level = 0.9)$conf.int[1:2])
save_json(answers, "cuts.json")
