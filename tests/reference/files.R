# Files as R saves them, from the synthetic register, and what R says of them.
source("common.R")
few <- subset(yearly, lex.id <= 40)
saveRDS(few, "../io/samples/from_r.rds")
coded <- Lexis(entry = list(t = c(0, 0)), duration = c(4, 6), exit.status = c(2, 0), notes = FALSE)
coded <- cutLexis(coded, c(1, NA), new.state = 1, new.scale = "ill")
dated <- Lexis(entry = list(day = as.Date("1970-01-11")), exit = list(day = as.Date("1970-02-01")), notes = FALSE)
kinds <- data.frame(
  id = c("007", "012", NA), born = as.Date(c("1951-03-14", NA, "9999-12-31")), count = c(1L, NA, 3L),
  flag = c(TRUE, NA, FALSE), stage = factor(c("II", NA, "I"), c("II", "I", "0"), ordered = TRUE),
  seen = as.POSIXct(c("2001-03-14 00:30", NA, "2001-07-01 12:00"), tz = "Europe/Copenhagen"),
  wait = as.difftime(c(1, NA, 2), units = "weeks")
)
kinds$sex <- structure(c(2, 1, NA), labels = c(M = 1, F = 2), class = c("haven_labelled", "vctrs_vctr", "double"))
fast <- data.table::data.table(x = 1:2, day = data.table::as.IDate(c("2001-03-14", NA)))
save(coded, dated, kinds, fast, file = "../io/samples/from_r.RData")
save_json(list(few = records(few, "sex"), summary = plain(summary(few)$Transitions)), "files.json")
