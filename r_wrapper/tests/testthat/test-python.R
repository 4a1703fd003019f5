# R and Python give the same numbers. These tests need no fixest.

jackknife <- mw_design(~g, small_sample = "jackknife")
in_table <- function(x) cbind(as.matrix(x[1:6]), df = each_df(vcov(x)))
python_table <- function(d, result) in_python(d, sprintf("(lambda r: r.tidy().assign(df=r.dfs))(%s)", result))

test_that("time, pairs, places and strata", {
  skip_without_engine()
  d <- transform(example_data(), lat = 10 * z, lon = 10 * x2, block = g %% 4, share = 0.2 + g %% 4 / 10)
  km <- 50
  designs <- list(
    "assignment='g + time(t, 2)'" = mw_design(assignment = ~ g + time(t, lags = 2)),
    "assignment='g + time(t)', method='cgm'" = mw_design(assignment = "g + time(t)", method = "cgm"),
    "assignment='pair(g, h)'" = mw_design(assignment = ~ pair(g, h)),
    "assignment='space(lat, lon, 100)'" = mw_design(assignment = ~ space(lat, lon, 2 * km)),
    "assignment='g', strata='block'" = mw_design(assignment = ~g, strata = ~block),
    "sampling={'g': 'share'}, strata='block'" = mw_design(sampling = c(g = "share"), strata = "block")
  )
  for (python in names(designs)) {
    found <- quietly(mw_summary(lm(y ~ x1 + x2, d, weights = w), designs[[python]]))
    expected <- python_table(d, sprintf("mw.vcov(pf.feols('y ~ x1 + x2', d, weights='w'), mw.Design(%s))", python))
    expect_same_matrix(in_table(found), expected, 1e-6)
    expect_s3_class(quietly(mw_compare(lm(y ~ x1, d), designs[[python]])), "mw_comparison")
  }
  expect_error(mw_design(~ time(log(t))), "with plain columns")
  expect_error(mw_design(~ space(lon = a, lat = b, 9)), "as space\\(lat, lon, km\\)")
  expect_identical(mw_design(~ pair(`a b`, `c+d`) + g)$cluster, mw_design("pair(`a b`, `c+d`) + g")$cluster)
})

test_that("a stated step merges dates, and uneven ones are refused without it", {
  skip_without_engine()
  d <- example_data()
  d$when <- seq(as.Date("2020-01-01"), by = "month", length.out = 12)[d$t] + 20 + d$g %% 3
  variance <- function(dimension) quietly(mw_vcov(lm(y ~ x1, d), mw_design(assignment = dimension)))
  expect_error(variance(~ time(when, 2)), "step=month")
  unit <- "month"
  spellings <- list(~ time(when, 2, step = month), ~ time(when, step = unit, lags = 2), "time(when, 2, step=month)")
  for (dimension in spellings) expect_same_matrix(variance(dimension), variance(~ time(t, 2)))
})

test_that("a time may be a date, a moment or an ordered factor", {
  skip_without_engine()
  d <- example_data()
  d <- d[d$t != 5, ]
  design <- mw_design(assignment = ~ time(when, 2))
  variance <- function(when) {
    d$when <- when
    quietly(mw_vcov(lm(y ~ x1, d), design))
  }
  months <- seq(as.Date("2020-01-01"), by = "month", length.out = 12)[d$t]
  moments <- as.POSIXct(paste(months, "00:30"), tz = "Europe/Berlin")
  clocks_go_back <- as.POSIXct("2020-10-24 22:00", tz = "Europe/Paris") + 3600 * d$t
  quarters <- 2001 + d$t %/% 4 + (d$t %% 4 + 1) / 10
  for (when in list(months, moments, ordered(month.abb[d$t], month.abb), clocks_go_back, quarters)) {
    expect_same_matrix(variance(when), variance(d$t))
  }
  expect_error(variance(month.abb[d$t]), "cannot be put in order")
  expect_error(variance(replace(months, 1, NA)), "missing")
})

test_that("a residual of zero does not hide its row from the jackknife", {
  skip_without_engine()
  d <- data.frame(g = rep(1:8, each = 3), x1 = rep(0:1, each = 12), y = rep(c(-1, 0, 1), 8) * rep(1:8, each = 3))
  d$y[1:6] <- d$y[1:6] + rep(c(2, -2), each = 3)
  fit <- lm(y ~ x1, d)
  fit$residuals <- round(fit$residuals, 10)
  expected <- python_table(d, "mw.vcov(pf.feols('y ~ x1', d), mw.Design('g', small_sample='jackknife'))")
  expect_same_matrix(in_table(mw_summary(fit, jackknife))[, c(2, 7)], expected[, c(2, 7)], 1e-6)
})

test_that("sums, functions and joint tests, also after saving", {
  skip_without_engine()
  d <- example_data()
  designs <- list("mixed" = mixed, "mw.Design('g', small_sample='jackknife')" = jackknife)
  for (python in names(designs)) {
    estimates <- mw_summary(lm(y ~ x1 + x2, d), designs[[python]])
    result <- sprintf("mw.vcov(pf.feols('y ~ x1 + x2', d), %s)", python)
    for (x in list(estimates, unserialize(serialize(estimates, NULL)))) {
      sums <- mw_lincom(x, c("x1 - 2*x2", level = "`(Intercept)` + x1"))
      expect_identical(rownames(sums), c("x1 - 2*x2", "level"))
      expect_same_matrix(in_table(sums), python_table(d, paste0(result, ".lincom(['x1 - 2*x2', 'Intercept + x1'])")))
      ratio <- mw_nlcom(x, function(b) b["x1"] / b["x2"])
      expect_identical(rownames(ratio), "nlcom")
      expect_same_matrix(in_table(ratio), python_table(d, paste0(result, ".nlcom(lambda b: b.x1 / b.x2)")), 1e-6)
      expected <- in_python(d, paste0(result, ".wald(['x1', 'x2'], [1, 1])"))
      expect_equal(unname(unlist(mw_wald(x, c("x1", "x2"), c(1, 1))[1:2])), expected[1:2])
      expect_equal(mw_wald(x, c(0, 1, -2))$p, sums[["Pr(>|t|)"]][1], tolerance = 1e-6)
      expect_equal(mw_lincom(sums, "2*level")[["t value"]], sums[["t value"]][2])
    }
  }
  expect_error(mw_lincom(estimates, "x1 * x2"), "`mw_nlcom()`", fixed = TRUE)
  expect_error(mw_lincom(lm(y ~ x1, d), "x1"), "and a `design`")
  expect_error(mw_nlcom(estimates, function(b) stop("my own error")), "^my own error$")
})

test_that("models are joined on the rows that they share", {
  skip_without_engine()
  d <- example_data()
  python <- "mw.joint([pf.feols('y ~ x1', d[d.t < 9]), pf.feols('count ~ x1 + x2', d[d.t > 4])], %s)"
  designs <- list("mixed" = mixed, "mw.Design(assignment=[])" = mw_design(assignment = ~0))
  early <- d[d$t < 9, ]
  late <- `rownames<-`(d[d$t > 4, ], NULL)
  for (name in names(designs)) {
    expected <- in_python(d, sprintf(python, name))
    fits <- list(lm(y ~ x1, d, t < 9), lm(count ~ x1 + x2, d, t > 4))
    expect_same_matrix(vcov(quietly(mw_joint(fits, designs[[name]]))), expected)
    apart <- list(lm(y ~ x1, early), lm(count ~ x1 + x2, late))
    expect_same_matrix(vcov(quietly(mw_joint(apart, designs[[name]]))), expected)
  }
  both <- mw_joint(list(a = fits[[1]], b = fits[[2]]), jackknife)
  gap <- paste0(sprintf(python, "mw.Design('g', small_sample='jackknife')"), ".lincom('`1:x1` - `2:x1`')")
  expect_same_matrix(in_table(mw_lincom(both, "`a:x1` - `b:x1`")), python_table(d, gap))
  expect_error(mw_joint(fits[[1]], jackknife), "takes a list of fits")
  expect_error(mw_joint(list(a = fits[[1]], b = 1), jackknife), "In the model 'b'")
})

test_that("both resampling tests draw what Python draws", {
  skip_without_engine()
  d <- transform(example_data(), policy = as.numeric(g <= 8 & t > g))
  fit <- lm(y ~ policy + x2 + factor(g) + factor(t), d)
  python <- paste0(
    "(lambda t: [t.pvalue, *t.confint(0.1), *t.draws])",
    "(mw.%s(pf.feols('y ~ policy + x2 | g + t', d), 'policy', %s, 99, 7, null=0.1))"
  )
  design <- mw_design(~g, small_sample = "none")
  tests <- list(
    randomization_test = mw_randomization_test(fit, ~policy, design, 99, 7, null = 0.1),
    wild_test = mw_wild_test(fit, "policy", design, 99, 7, null = 0.1)
  )
  withr::local_pdf(NULL)
  for (name in names(tests)) {
    test <- unserialize(serialize(tests[[name]], NULL))
    expected <- in_python(d, sprintf(python, name, "mw.Design('g', small_sample='none')"))
    expect_equal(c(test$pvalue, confint(test, level = 0.9), test$draws), expected, tolerance = 1e-5)
    expect_output(print(test), "Null: policy = 0.1; 99 draws, seed 7")
    expect_match(mw_explain(test), "design's standard error")
    expect_identical(plot(test), test)
  }
  few <- quietly(mw_randomization_test(lm(y ~ one, transform(d, one = kind == "a")), ~one, mw_design(~kind)))
  expect_equal(c(confint(few)), c(-Inf, Inf))
  by_coin <- function(data) rbinom(40, 1, 0.2)[data$g] * (data$t > 6)
  expect_output(own <- mw_randomization_test(fit, ~policy, design, 19, 1, assign = by_coin, progress = TRUE), "100%")
  expect_equal(own, mw_randomization_test(fit, ~policy, design, 19, 1, assign = by_coin))
  logit <- mw_randomization_test(glm(binary ~ early, binomial, transform(d, early = g < 9)), "early", design, 19, 1)
  expect_error(confint(logit), "needs a linear model")
})

test_that("our results are tidy", {
  skip_without_engine()
  skip_if_not_installed("generics")
  d <- example_data()
  effects <- mw_ape(glm(binary ~ x1 + x2, binomial, d), NULL, jackknife)
  tidied <- generics::tidy(effects, conf.int = TRUE)
  expect_named(tidied, c("term", "estimate", "std.error", "statistic", "p.value", "df", "conf.low", "conf.high"))
  expect_equal(tidied$conf.high, effects[["97.5%"]])
  expect_equal(generics::tidy(effects[2, ], conf.int = TRUE), tidied[2, ], ignore_attr = TRUE)
  expect_equal(generics::glance(effects)[1:2], data.frame(nobs = 900, df = min(tidied$df)))
  test <- mw_wild_test(lm(y ~ x1, d), "x1", two_way, 99, 1)
  expect_equal(generics::tidy(test, conf.int = TRUE)$conf.low, confint(test)[1])
  expect_equal(generics::glance(test)$reps, 99)
  expect_identical(class(generics::tidy(mw_compare(lm(y ~ x1, d), two_way))), "data.frame")
})

test_that("a diagnosis has the estimates without each cluster", {
  skip_without_engine()
  d <- example_data()
  diagnosis <- mw_diagnose(lm(y ~ x1 + x2, d), two_way)
  without <- attr(diagnosis, "leave_one_out")
  found <- unlist(without[without$dimension == "h" & without$cluster == "7", 3:4])
  expect_equal(found, coef(lm(y ~ x1 + x2, d, h != 7))[-1])
  withr::local_pdf(NULL)
  expect_identical(plot(diagnosis), diagnosis)
})

test_that("the data of a fit that was made inside a function are found", {
  skip_without_engine()
  d <- example_data()
  formula <- binary ~ x1
  logit <- (function(rows) glm(formula, binomial, rows))(d)
  expect_same_matrix(mw_vcov(logit, two_way), mw_vcov(logit, two_way, d))
  within <- function(data) mw_vcov(lm(formula, data), two_way)
  expect_same_matrix(within(d), mw_vcov(lm(formula, d), two_way))
  expect_error(mw_vcov((function(gone) lm(formula, gone))(d), two_way), "Pass them as `data`")
})

test_that("a slow variance shows its progress, if the session is watched", {
  skip_without_engine()
  progress <- reticulate::import("mwinfer._progress")
  delay <- progress$DELAY
  progress$DELAY <- 0
  withr::defer(progress$DELAY <- delay)
  fit <- lm(mpg ~ wt, mtcars)
  shown <- function() {
    lines <- utils::capture.output(invisible(suppressWarnings(mw_vcov(fit, mw_design(~carb)))), type = "message")
    paste(lines, collapse = "")
  }
  withr::local_options(mwinfer.progress = TRUE)
  expect_match(shown(), "^\rVariance: 0 s.* \r$")
  withr::local_options(mwinfer.progress = FALSE)
  expect_identical(shown(), "")
})
