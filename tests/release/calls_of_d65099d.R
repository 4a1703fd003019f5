# Prints the answers of the installed R package as JSON. The argument is the path of array.csv. A second one names a
# folder, in which to store that release's objects.
library(mwinfer)
arguments <- commandArgs(trailingOnly = TRUE)
data <- read.csv(arguments[1])
cluster <- match(data$g, sort(unique(data$g)))
data <- transform(
  data,
  policy = as.numeric(cluster %% 3 == 0), stratum = cluster %% 5, binary = as.integer(y > 1),
  month = seq(as.Date("2000-01-01"), by = "month", length.out = 30)[seq_along(y) %% 30 + 1],
  a = seq_along(y) %% 23, b = seq_along(y) %% 21, lat = 20 * sin(seq_along(y) %% 90), lon = seq_along(y) %% 90
)
jackknife <- mw_design(assignment = ~g, small_sample = "jackknife")
designs <- list(
  jackknife = jackknife, cr2 = mw_design(~ g + h, small_sample = "cr2"), time = mw_design(~ g + time(month, 3)),
  pair = mw_design(~ pair(a, b)), space = mw_design(~ space(lat, lon, 300)),
  survey = mw_design(sampling = c(g = 0.4), strata = ~stratum)
)
linear <- lm(y ~ policy + x2, data, weights = w)
logit <- glm(binary ~ policy + x2, binomial, data, control = list(epsilon = 1e-14))

variance <- function(x) list(c(x), attr(x, "df"), c(attr(x, "dfs")), attr(x, "label"), as.list(attr(x, "clusters")))
numbers <- function(x) list(names(x), Filter(is.numeric, unclass(x)))
tested <- function(x) list(x[c("estimate", "statistic", "pvalue", "reps", "label")], c(confint(x, level = 0.9)))

objects <- suppressWarnings(list(
  designs = designs, variance = mw_vcov(linear, jackknife), summary = mw_summary(linear, jackknife),
  joint = mw_joint(list(a = linear, b = logit), jackknife),
  randomization = mw_randomization_test(linear, ~policy, jackknife, reps = 49, seed = 1, progress = FALSE),
  wild = mw_wild_test(linear, "policy", mw_design(~ g + h), reps = 49, seed = 1, progress = FALSE),
  diagnosis = mw_diagnose(linear, jackknife)
))
answers <- suppressWarnings(list(
  linear = lapply(designs, function(design) variance(mw_vcov(linear, design))),
  logit = variance(mw_vcov(logit, jackknife)),
  tables = lapply(objects[c("summary", "joint", "diagnosis")], numbers),
  lincom = numbers(mw_lincom(objects$summary, "policy + x2")),
  nlcom = numbers(mw_nlcom(objects$summary, function(b) exp(b["policy"]))),
  wald = numbers(mw_wald(objects$summary, c("policy", "x2"))),
  tests = lapply(objects[c("randomization", "wild")], tested)
))
cat(jsonlite::toJSON(answers, digits = 12), "\n")

if (length(arguments) > 1) {
  printed <- lapply(objects, function(x) capture.output(print(x)))
  stored <- list(objects = objects, printed = printed, answers = answers[c("lincom", "wald", "tests")])
  saveRDS(stored, file.path(arguments[2], "format-2.rds"))
  fit <- local(fixest::feols(y ~ policy + x2 | t, data, vcov = jackknife), list2env(mget(c("data", "jackknife"))))
  stored <- list(fit = fit, table = fixest::coeftable(fit)[, ], lincom = numbers(mw_lincom(fit, "policy + x2")))
  saveRDS(stored, file.path(arguments[2], "format-2-fixest.rds"))
}
