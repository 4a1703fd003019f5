# Runs a released testthat suite on the installed package, and prints what failed as JSON.
results <- testthat::test_dir(
  commandArgs(TRUE), filter = "install", invert = TRUE, package = "mwinfer", load_package = "installed",
  reporter = "silent", stop_on_failure = FALSE
)
every <- unlist(lapply(results, `[[`, "results"), recursive = FALSE)
failed <- Filter(function(result) inherits(result, c("expectation_failure", "expectation_error")), every)
report <- list(
  passed = sum(vapply(every, inherits, NA, "expectation_success")),
  failed = unname(lapply(failed, function(result) c(result$test, conditionMessage(result))))
)
cat("\n", jsonlite::toJSON(report, auto_unbox = TRUE), "\n", sep = "")
