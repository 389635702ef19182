source("common.R")
model <- poisson_model()
as_function <- function(fit) function(d) predict(fit, d, type = "response") * d$lex.dur
lives <- simLexis(model, two_persons, N = 500, t.range = 12)
# 100,000 lives for nState, as copies of the thousand.
many <- lives[rep(seq_len(nrow(lives)), 100), ]
many$lex.id <- many$lex.id + 1000 * rep(0:99, each = nrow(lives))
report(
  sim = lives_per_second(model),
  sim_functions = lives_per_second(lapply(model, lapply, as_function)),
  split = seconds(function() popEpi::splitMulti(cut_up, DMdur = seq(0, 20, 0.25))),
  n_state = seconds(function() nState(many, at = seq(0, 12, 0.2), from = 1995, time.scale = "Per"), 2)
)
