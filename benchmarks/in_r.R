# The main case in R, for run.py. Prints a name and a time on each line.
path <- commandArgs(trailingOnly = TRUE)[1]
regressors <- paste0("x", 1:9)
data <- as.data.frame(matrix(readBin(path, "double", file.size(path) / 8), ncol = 12))
names(data) <- c("y", "g", "h", regressors)
data[c("g", "h")] <- lapply(data[c("g", "h")], as.integer)
formula <- reformulate(regressors, "y")

has <- function(package) requireNamespace(package, quietly = TRUE)

report <- function(name, call, repeats = 25) {
  cat(sprintf("%s\t%.3f s\n", name, min(replicate(repeats, system.time(call())[["elapsed"]]))))
}

if (has("mwinfer")) {
  design <- mwinfer::mw_design(~ g + h, method = "cgm")
  small <- data[1:2500, ]
  report("mwinfer in R, first call on 2,500 rows", function() mwinfer::mw_vcov(lm(y ~ x1, small), design), 1)
}
if (has("fixest")) {
  fit <- fixest::feols(formula, data)
  for (threads in unique(c(1, parallel::detectCores()))) {
    name <- sprintf("fixest %s, threads: %d", packageVersion("fixest"), threads)
    report(name, function() vcov(fit, vcov = ~ g + h, nthreads = threads))
  }
  if (has("mwinfer")) report("mwinfer in R, after feols", function() mwinfer::mw_vcov(fit, design))
}
if (has("sandwich")) {
  fit <- lm(formula, data)
  report("sandwich", function() sandwich::vcovCL(fit, cluster = ~ g + h), 1)
  if (has("mwinfer")) report("mwinfer in R, after lm", function() mwinfer::mw_vcov(fit, design))
}
