# Rewrites the files r_vectors*, synthetic tables in the forms that R stores them in.
# Run it from this folder, in a UTF-8 locale.
numbers <- c(250, NA, 1e5, 0.1 + 0.2, 1 / 3, 0.00012, 1e-4, -1.5e-10, NaN)
compact <- data.frame(down = 68:60, code = as.character(numbers), whole = as.character(c(1:7, NA, 123456L)))
written <- data.frame(code = ifelse(is.na(numbers) & !is.nan(numbers), NA, paste0(numbers, "")))
# The class and attributes that the package haven documents for SPSS's variables.
spss <- function(x, ...) structure(x, ..., class = c("haven_labelled_spss", "haven_labelled", "vctrs_vctr", "double"))
declared <- structure(
  list(
    bmi = spss(c(22.5, 999, 30), na_values = 999),
    smoke = spss(c(1, 8, 9), labels = c(No = 1, Refused = 8, Unknown = 9), na_range = c(9, 99))
  ),
  class = "data.frame", row.names = 1:3
)
save(compact, written, declared, file = "r_vectors.RData")

unmarked <- function(x) `Encoding<-`(x, "unknown")
town <- c("K\u00f8benhavn", "\u00c5rhus")
towns <- data.frame(text = unmarked(town), level = factor(unmarked(town)))
save(towns, file = "r_vectors_old.RData", version = 2)
saveRDS(data.frame(text = unmarked(iconv(town, "UTF-8", "latin1"))), "r_vectors_latin.rds", version = 2)
