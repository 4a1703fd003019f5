# It cannot be loaded after a reticulate older than 1.41.
requireNamespace("marginaleffects", quietly = TRUE)

skip_without_engine <- function() {
  # In CI a missing engine must fail, not skip.
  if (!nzchar(Sys.getenv("MWINFER_REQUIRE_ENGINE"))) {
    testthat::skip_if_not(mw_available(), "needs the Python engine: see mw_install()")
  }
}

skip_without_fixest <- function() {
  skip_without_engine()
  testthat::skip_if_not_installed("fixest")
  fixest::setFixest_notes(FALSE)
}

example_data <- function(n = 900) {
  withr::with_seed(1, {
    d <- data.frame(
      g = sample(40, n, TRUE), h = sample(30, n, TRUE), t = sample(12, n, TRUE), z = rnorm(n), x2 = rnorm(n),
      w = runif(n, 0.5, 2), instrument = rnorm(n), kind = sample(c("a", "b", "c"), n, TRUE)
    )
    d$x1 <- as.numeric(d$instrument + rnorm(40)[d$g] > 0)
    d$y <- d$x1 * (1 + d$z) + d$x2 + rnorm(40)[d$g] + rnorm(30)[d$h] + rnorm(n)
    d$binary <- as.numeric(d$y > 1)
    d$count <- rpois(n, exp(d$y / 4))
    d
  })
}

iv_data <- function() {
  d <- example_data()
  second <- sin(seq_len(nrow(d)))
  cbind(d, second = second, x3 = d$x2 + second, side = d$g %% 2)
}

two_way <- mw_design(~ g + h)
mixed <- mw_design(assignment = ~h, sampling = c(g = 0.4), attributes = ~z, population = 0.3)
cgm <- mw_design(~ g + h, method = "cgm", hessian = "expected")

quietly <- function(code) suppressWarnings(code, classes = "mwinfer_warning")

bare <- function(variance) matrix(variance, nrow(variance))

expect_same_matrix <- function(actual, expected, tolerance = 1e-8) {
  testthat::expect_equal(bare(actual), bare(expected), tolerance = tolerance)
}

# Evaluate Python's own interface on `d`, for a comparison that does not pass through the bridge.
in_python <- function(d, expression) {
  path <- withr::local_tempfile(fileext = ".json")
  jsonlite::write_json(d, path, digits = NA)
  reticulate::py_run_string(paste(
    "def mwinfer_test(path, expression):",
    "    import json, warnings, numpy as np, pandas as pd, pyfixest as pf, mwinfer as mw",
    "    d = pd.DataFrame(json.load(open(path)))",
    "    mixed = mw.Design(assignment='h', sampling={'g': 0.4}, attributes='z', population=0.3)",
    "    with warnings.catch_warnings():",
    "        warnings.simplefilter('ignore')",
    "        return json.dumps(np.asarray(eval(expression), float).tolist())",
    sep = "\n"
  ))
  jsonlite::parse_json(reticulate::py$mwinfer_test(path, expression), simplifyVector = TRUE)
}

run_r <- function(code, ...) {
  withr::local_envvar(R_LIBS = paste(.libPaths(), collapse = .Platform$path.sep), ...)
  suppressWarnings(system2(file.path(R.home("bin"), "Rscript"), c("-e", shQuote(code)), stdout = TRUE, stderr = TRUE))
}

score_in_python <- function(d, fit) {
  in_python(d, paste0("mw.score_test(", fit, ", 'x1', mixed, 0.5).tidy(0.1).iloc[0, [1, 3, 4, 5]]"))
}

score_numbers <- function(fit) {
  test <- quietly(mw_score_test(fit, ~x1, mixed, null = 0.5))
  c(test$statistic, test$pvalue, confint(test, level = 0.9))
}
