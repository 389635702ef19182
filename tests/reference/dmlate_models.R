# Predictions and simulated shares from models of Epi's DMlate. They hold none of the data.
source("../benchmarks/common.R", chdir = TRUE)
source("common.R")
answers <- list()
new <- expand.grid(Age = seq(40, 90, 10), DMdur = c(0.5, 2, 5, 10), sex = "M")
smooth <- gam.Lexis(quarterly, ~ s(Age) + s(DMdur) + sex, from = "DM", to = "Dead", verbose = FALSE)
answers$gam <- list(new = as.list(new), rates = plain(ci.pred(smooth, new)))

set.seed(1)
separate <- poisson_model()
shared <- function(rate) list(DM = list(Ins = separate$DM$Ins, Dead = rate), Ins = list("Dead(Ins)" = rate))
proportional <- glm.Lexis(quarterly, update(mortality, ~ . + lex.Cst), verbose = FALSE)
models <- list(separate = separate, proportional = shared(proportional), cox = shared(cox_model()))
answers$lives <- 20000
answers$times <- c(1, 3, 5, 7, 9)
answers$shares <- lapply(models, function(model) {
  counts <- replicate(20, simplify = FALSE, {
    lives <- simLexis(model, two_persons, N = 500, t.range = 9.5)
    nState(lives, at = answers$times, from = 1995, time.scale = "Per")
  })
  plain(unclass(Reduce(`+`, counts))) / answers$lives
})
save_json(answers, "dmlate_models.json")
