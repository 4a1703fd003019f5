# Prints the answers of the installed R package as JSON. The argument is the path of array.csv.
library(mwinfer)
data <- read.csv(commandArgs(trailingOnly = TRUE)[1])
data$binary <- as.integer(data$y > 1)
mixed <- mw_design(assignment = ~h, sampling = c(g = 0.4), attributes = ~z1, population = 0.3)
linear <- lm(y ~ x1 + x2, data, weights = w)
probit <- glm(binary ~ x1 + x2, binomial("probit"), data, control = list(epsilon = 1e-14))

variance <- function(x) list(c(x), attr(x, "df"), attr(x, "label"), as.list(attr(x, "clusters")))
numbers <- function(x) list(names(x), Filter(is.numeric, unclass(x)))

answers <- suppressWarnings(list(
  linear = variance(mw_vcov(linear, mixed)),
  probit = variance(mw_vcov(probit, mw_design(~ g + h, method = "cgm"))),
  ape = numbers(mw_ape(probit, c("x1", "x2"), mixed)),
  compare = numbers(mw_compare(linear, mixed)),
  diagnose = numbers(mw_diagnose(linear, mixed)),
  coverage = numbers(mw_check_coverage(linear, "x1", mixed, reps = 20, seed = 1, progress = FALSE)),
  subsample = mw_subsample(data, ~ g + h, c = 3, seed = 1)$data$y
))
cat(jsonlite::toJSON(answers, digits = 12), "\n")
