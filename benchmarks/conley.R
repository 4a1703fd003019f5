# fixest's Conley variance, for run.py. Prints a name and a time.
arguments <- commandArgs(trailingOnly = TRUE)
if (requireNamespace("fixest", quietly = TRUE)) {
  fit <- fixest::feols(reformulate(paste0("x", 1:9), "y"), read.csv(arguments[1]))
  conley <- fixest::conley(as.numeric(arguments[2]), distance = "spherical")
  times <- replicate(2, system.time(vcov(fit, vcov = conley, nthreads = parallel::detectCores()))[["elapsed"]])
  cat(sprintf("fixest %s, Conley on the 100,000 places\t%.3f s\n", packageVersion("fixest"), min(times)))
}
