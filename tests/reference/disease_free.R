source("common.R")
persons <- read.csv("hospital.csv", stringsAsFactors = TRUE)
persons$smoking <- factor(persons$smoking)
split_up <- function(rows) {
  records <- survSplit(Surv(entry, exit, event) ~ ., rows, cut = seq(50, 100, 2))
  transform(records, band = pmin(50 + 2 * floor((entry - 50) / 2), 100))
}
train <- split_up(subset(persons, id %% 5 < 3))
spline <- nsk(train$band, df = 3, b = 0)
with_spline <- function(d) {
  basis <- nsk(d$band, knots = attr(spline, "knots"), Boundary.knots = attr(spline, "Boundary.knots"))
  d$by_sex <- (d$sex == "M") * unclass(basis)[, 1:3]
  d$by_smoking <- (d$smoking == 2) * unclass(basis)[, 1:3]
  d
}
train <- with_spline(train)
fit <- coxph(Surv(entry, exit, event) ~ sex + smoking + education + sex:smoking + by_sex + by_smoking, train)
answers <- list(coef = as.list(coef(fit)), se = as.list(sqrt(diag(vcov(fit)))))

path <- with_spline(data.frame(
  band = seq(50, 98, 2), entry = seq(50, 98, 2), exit = seq(52, 100, 2), event = 0, id = 1,
  sex = factor("M", levels(train$sex)), smoking = factor(2, levels(train$smoking)), education = 1
))
curve <- survfit(fit, path, id = id, ctype = 1)
shift <- if (min(curve$time) < 50) 50 else 0 # Along a path survfit counts time from the path's start.
at <- summary(curve, times = c(55, 60, 70) - shift)
# Where covariates change along the path, the standard errors of survfit 3.5-3 disagree with the delta method
# that it uses for fixed ones. So the delta method is worked here, with numerical derivatives.
X <- model.matrix(fit)
times <- sort(unique(train$exit[train$event == 1 & train$exit <= 70]))
along <- model.matrix(fit, data = path)[findInterval(times - 1e-9, path$entry), ]
at_risk <- outer(times, train$entry, ">") & outer(times, train$exit, "<=")
deaths <- outer(times, train$exit, "==") %*% train$event
up_to <- outer(c(55, 60, 70), times, ">=")
shares <- function(b) exp(along %*% b) / at_risk %*% exp(X %*% b)
slopes <- apply(diag(1e-5, ncol(X)), 1, function(h) up_to %*% (deaths * (shares(coef(fit) + h) - shares(coef(fit) - h))) / 2e-5)
margin <- qnorm(0.975) * sqrt(c(up_to %*% (deaths * shares(coef(fit))^2)) + rowSums(slopes %*% vcov(fit) * slopes))
answers$curve <- list(surv = at$surv, lower = at$surv * exp(-margin), upper = at$surv * exp(margin))
area <- function(to) unname(summary(curve, rmean = to - shift)$table["rmean"])
answers$expectancy <- c(area(90) - 50 + shift, (area(90) - area(60)) / at$surv[2])

test <- with_spline(split_up(subset(persons, id %% 5 >= 3)))
test$score <- predict(fit, test, reference = "zero")
test$score <- round(test$score, 10) # Equal profiles must tie, whatever the rounding.
answers$concordance <- concordance(Surv(entry, exit, event) ~ score, test, reverse = TRUE)$concordance

km <- survfit(Surv(entry, exit, event) ~ sex, persons, start.time = 65)
answers$km <- plain(summary(km, rmean = 90)$table[, c("rmean", "se(rmean)")])
save_json(answers, "disease_free.json")
