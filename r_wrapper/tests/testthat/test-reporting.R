test_that("fixest's reports use the matrix's degrees of freedom", {
  skip_without_fixest()
  d <- example_data()
  fit <- fixest::feols(y ~ x1 + x2 | t, d)
  variance <- mw_vcov(fit, mixed)
  se <- sqrt(diag(variance))
  p <- 2 * pt(-abs(coef(fit) / se), attr(variance, "df"))
  upper <- unname(coef(fit) + qt(0.975, attr(variance, "df")) * se)
  expect_equal(log(fixest::coeftable(summary(fit, vcov = variance))[, 4]), log(p))
  expect_equal(confint(fit, vcov = variance)[, 2], upper)
  expect_equal(log(fixest::wald(fit, "x1", vcov = variance, print = FALSE)$p), log(p[["x1"]]))
  withr::local_pdf(NULL)
  expect_equal(fixest::coefplot(fit, vcov = variance, df.t = attr(variance, "df"))$prms$ci_high, upper)
  table <- fixest::etable(fit, vcov = function(x) mw_vcov(x, mixed), coefstat = "confint", digits = "r4")
  expect_match(table[table[[1]] == "x1", 2], sprintf("%.4f]", upper[1]), fixed = TRUE)
  skip_if_not_installed("lmtest")
  expect_equal(log(lmtest::coeftest(fit, variance, df = attr(variance, "df"))[, 4]), log(p))
})

test_that("mw_summary carries the label, and the t distribution for every model", {
  skip_without_fixest()
  d <- example_data()
  withr::local_pdf(NULL)
  fits <- list(
    fixest::feols(y ~ x1 | t, d), fixest::fepois(count ~ x1 | t, d),
    fixest::feglm(binary ~ x1 | t, d, binomial("probit")), fixest::feols(y ~ 1 | t | x1 ~ instrument, d)
  )
  for (fit in fits) {
    summarised <- mw_summary(fit, two_way)
    se <- sqrt(mw_vcov(fit, two_way)[1, 1])
    upper <- coef(fit)[[1]] + qt(0.975, 29) * se
    expect_equal(log(fixest::pvalue(summarised)[[1]]), log(2 * pt(-abs(coef(fit)[[1]] / se), 29)))
    expect_equal(confint(summarised)[1, 2], upper)
    expect_equal(fixest::coefplot(summarised)$prms$ci_high, upper)
    expect_equal(fixest::wald(summarised, print = FALSE)$df2, 29)
    expect_output(print(summarised), "Design: g (40, assigned), h (30, assigned); df 29", fixed = TRUE)
    expect_match(toString(fixest::etable(summarised)), "g (40), h (30); df 29", fixed = TRUE)
    expect_match(mw_explain(summarised), "CGM2")
    expect_equal(mw_vcov(summarised, mixed), mw_vcov(fit, mixed))
  }
  first <- fixest::feols(x1 ~ instrument | t, d)
  expect_equal(fixest::se(summary(summarised, stage = 1))[[1]], sqrt(mw_vcov(first, two_way)[1, 1]))
  strength <- fixest::wald(mw_summary(first, two_way), print = FALSE)$stat
  expect_equal(fixest::fitstat(summarised, "ivwald")[[1]]$stat, strength)
})

test_that("comparisons and diagnoses print, subset and plot", {
  skip_without_engine()
  d <- example_data()
  fit <- lm(y ~ x1 + x2, d)
  comparison <- mw_compare(fit, mixed)
  chosen <- comparison[comparison$method == "design", ]
  expect_equal(chosen$se, unname(sqrt(diag(mw_vcov(fit, mixed)))[-1]))
  expect_output(print(comparison), "no: ignores")
  expect_false(any(grepl("ehw", capture.output(print(chosen)))))
  withr::local_pdf(NULL)
  before <- par("mfrow", "mar")
  expect_identical(plot(comparison), comparison)
  expect_identical(par("mfrow", "mar"), before)
  expect_output(print(mw_diagnose(fit, two_way)), "`mw_check_coverage()`", fixed = TRUE)
  expect_output(print(mw_explain(fit, mixed)), "Xu and\\s+Yap")
})

test_that("a continuous treatment is redrawn by the user's function, reproducibly", {
  skip_without_engine()
  d <- example_data()
  fit <- lm(y ~ x2, d)
  check <- function(assign, ...) mw_check_coverage(fit, "x2", mixed, reps = 40, seed = 1, assign = assign, ...)
  by_cluster <- function(data) rnorm(max(data$h))[data$h]
  expect_output(coverage <- check(by_cluster, progress = TRUE), "100%")
  expect_equal(coverage, check(by_cluster))
  expect_gt(coverage$coverage[coverage$method == "design"], coverage$coverage[coverage$method == "ehw"] + 0.2)
  withr::local_pdf(NULL)
  expect_identical(plot(coverage), coverage)
  expect_error(check(function(data) stop("my own error")), "^my own error$")
})

test_that("an effect's interval uses the design's degrees of freedom, and follows its rows", {
  skip_without_engine()
  effects <- mw_ape(lm(y ~ x1 + x2, example_data()), NULL, two_way, alpha = 0.1)
  expect_same_matrix(confint(effects, level = 0.9), as.matrix(effects[5:6]))
  expect_equal(confint(effects, "x2"), confint(effects[2, ]))
  expect_same_matrix(vcov(effects[2:1, ]), vcov(effects)[2:1, 2:1])
  expect_equal(dim(vcov(effects[2, ])), c(1, 1))
})

test_that("a plot takes the user's titles and limits", {
  skip_without_engine()
  withr::local_pdf(NULL)
  expect_silent(plot(mw_compare(lm(y ~ x1, example_data()), two_way), main = "Policy", xlab = "Effect", xlim = c(0, 3)))
})
