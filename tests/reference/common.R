# The synthetic register as follow-up, and the writer that all reference scripts share.
suppressMessages({
  library(Epi)
  library(survival)
})
register <- read.csv("register.csv", stringsAsFactors = TRUE)
register$sex <- factor(register$sex, c("M", "F"))
whole <- Lexis(
  entry = list(Per = dodm, Age = dodm - dobth, DMdur = 0), exit = list(Per = dox),
  exit.status = factor(!is.na(dodth), labels = c("DM", "Dead")), data = register, notes = FALSE
)
cut_up <- cutLexis(whole, cut = whole$doins, new.state = "Ins", new.scale = "t_Ins", split.states = TRUE)
yearly <- splitLexis(cut_up, 0:15, "DMdur")

plain <- function(x) unname(matrix(as.numeric(as.matrix(x)), NROW(x)))
records <- function(L, more = NULL) {
  table <- as.data.frame(L)[, c("lex.id", timeScales(L), "lex.dur", "lex.Cst", "lex.Xst", more)]
  names(table) <- sub("^lex\\.", "lex_", names(table))
  list(records = as.list(table), states = levels(L$lex.Cst))
}
save_json <- function(answers, name) {
  lines <- vapply(answers, function(a) jsonlite::toJSON(a, digits = I(12), auto_unbox = TRUE, na = "null"), "")
  writeLines(c("{", paste0('"', names(answers), '": ', lines, c(rep(",", length(lines) - 1), "")), "}"), name)
}
