numbers <- function(x) list(names(x), Filter(is.numeric, unclass(x)))

test_that("objects of format 2 open, print as they did, and run further tests", {
  stored <- readRDS(test_path("format-2.rds"))
  objects <- stored$objects
  expect_identical(lapply(objects, function(x) capture.output(print(x))), stored$printed)
  expect_true(all.equal(objects$designs$time, mw_design(~ g + time(month, 3))))
  expect_match(mw_explain(objects$variance), "jackknife")
  skip_without_engine()
  expect_equal(numbers(mw_lincom(objects$summary, "policy + x2")), stored$answers$lincom)
  expect_equal(numbers(mw_wald(objects$summary, c("policy", "x2"))), stored$answers$wald)
  for (name in c("randomization", "wild")) {
    expect_equal(c(confint(objects[[name]], level = 0.9)), stored$answers$tests[[name]][[2]])
  }
  fit <- lm(y ~ x1, example_data())
  expect_same_matrix(mw_vcov(fit, objects$designs$cr2), mw_vcov(fit, mw_design(~ g + h, small_sample = "cr2")))
})

test_that("a fixest fit of format 2 opens with its table", {
  skip_without_fixest()
  stored <- readRDS(test_path("format-2-fixest.rds"))
  expect_equal(fixest::coeftable(stored$fit)[, ], stored$table)
  expect_equal(numbers(mw_lincom(stored$fit, "policy + x2")), stored$lincom)
})
