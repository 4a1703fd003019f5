score_in_python <- function(d, fit) {
  in_python(d, paste0("mw.score_test(", fit, ", 'x1', mixed, 0.5).tidy(0.1).iloc[0, [1, 3, 4, 5]]"))
}

score_numbers <- function(fit) {
  test <- quietly(mw_score_test(fit, ~x1, mixed, null = 0.5))
  c(test$statistic, test$pvalue, confint(test, level = 0.9))
}

test_that("the score test is Python's", {
  skip_without_engine()
  skip_if_not_installed("AER")
  d <- iv_data()
  expect_equal(score_numbers(lm(y ~ x1 + x2, d, weights = w)), score_in_python(d, "pf.feols('y ~ x1 + x2', d, weights='w')"))
  probit <- glm(binary ~ x1 + x2, binomial("probit"), d, control = list(epsilon = 1e-14))
  expected <- score_in_python(d, "pf.feglm('binary ~ x1 + x2', d, 'probit', iwls_tol=1e-12)")
  expect_equal(score_numbers(probit), expected, tolerance = 1e-3)
  iv <- AER::ivreg(y ~ x1 + x2 | instrument + second + x2, data = d)
  expect_equal(score_numbers(iv), score_in_python(d, "pf.feols('y ~ x2 | x1 ~ instrument + second', d)"))
})

test_that("after fixest, the endogenous regressor goes by either name", {
  skip_without_fixest()
  d <- iv_data()
  fit <- fixest::feols(y ~ x2 | t | x1 ~ instrument, d, weights = ~w)
  expect_equal(score_numbers(fit), score_in_python(d, "pf.feols('y ~ x2 | t | x1 ~ instrument', d, weights='w')"))
  expect_equal(mw_score_test(fit, "fit_x1", two_way)$pvalue, mw_score_test(fit, "x1", two_way)$pvalue)
  poisson <- fixest::fepois(count ~ x1 + x2 | t, d, glm.tol = 1e-12)
  expected <- score_in_python(d, "pf.fepois('count ~ x1 + x2 | t', d, iwls_tol=1e-12)")
  expect_equal(score_numbers(poisson), expected, tolerance = 1e-3)
  first <- mw_summary(fixest::feols(x1 ~ x2 + second | t, d), two_way)
  stated <- sprintf("its F is %.1f,.*mw_score_test", fixest::tstat(first)[["second"]]^2)
  expect_warning(fixest::feols(y ~ x2 | t | x1 ~ second, d, vcov = two_way), stated, class = "mwinfer_weak_instrument")
})

test_that("a set that is no interval is shown as what it is", {
  skip_without_engine()
  skip_if_not_installed("AER")
  d <- transform(iv_data(), direct = y + 3 * second, apart = y + 3 * x3, x4 = x1 + x2)
  weak <- AER::ivreg(direct ~ x1 | second, data = d)
  expect_warning(mw_vcov(weak, two_way), class = "mwinfer_weak_instrument")
  rays <- mw_score_test(weak, "x1", two_way)
  expect_identical(unname(is.finite(confint(rays))), cbind(c(FALSE, TRUE), c(TRUE, FALSE)))
  expect_output(print(rays), "-Inf .* two rays")
  empty <- mw_score_test(AER::ivreg(apart ~ x4 | instrument + x2 + second, data = d), "x4", two_way)
  expect_identical(nrow(confint(empty)), 0L)
  expect_output(print(empty), "empty")
  expect_match(mw_explain(empty), "Anderson and Rubin")
  withr::local_pdf(NULL)
  expect_identical(plot(rays), rays)
  skip_if_not_installed("generics")
  expect_identical(generics::tidy(rays, conf.int = TRUE)$set, rep("two rays", 2))
  expect_identical(generics::glance(empty)$df, 3L)
})

test_that("heavy clusters and drifting series warn, as in Python", {
  skip_without_engine()
  d <- transform(example_data(), few = g %in% 11:18, year = seq_along(g) %% 30)
  d <- transform(d, skewed = x2 * ifelse(g < 3, 30, 1), series = sqrt(year), drifting = x2 + year^2 / 100)
  expect_warning(mw_vcov(lm(skewed ~ few, d), mw_design(~g, small_sample = "cr2")), class = "mwinfer_heavy_clusters")
  expect_warning(mw_vcov(lm(drifting ~ series, d), mw_design(~ time(year))), class = "mwinfer_persistent_series")
})

test_that("instruments that fixest dropped, and varying slopes, leave the warning right", {
  skip_without_fixest()
  d <- transform(iv_data(), exposure = sin(g), post = t > 6)
  said <- function(fit, design) attr(quietly(mw_vcov(fit, design)), "warnings")
  both <- fixest::feols(y ~ x2 | g + t | x1 ~ exposure * post, d)
  one <- fixest::feols(y ~ x2 | g + t | x1 ~ I(exposure * post), d)
  expect_identical(said(both, two_way), said(one, two_way))
  expect_equal(mw_score_test(both, "x1", two_way)$pvalue, mw_score_test(one, "x1", two_way)$pvalue)
  plain <- mw_design(~g, small_sample = "none")
  dummies <- said(fixest::feols(y ~ x2 + i(kind, t) | kind | x1 ~ second, d, weights = ~w), plain)
  expect_match(dummies, "weak-instrument")
  expect_identical(said(fixest::feols(y ~ x2 | kind[t] | x1 ~ second, d, weights = ~w), plain), dummies)
  sloped <- fixest::feols(y ~ x2 | kind[t] | x1 ~ second, d)
  expect_warning(summary(sloped, vcov = plain), class = "mwinfer_weak_instrument")
})

test_that("a regressor that is among the instruments is exogenous, however it is spelt", {
  skip_without_engine()
  skip_if_not_installed("AER")
  d <- iv_data()
  pvalue <- function(fit) mw_score_test(fit, "x1", two_way, null = 1)$pvalue
  expect_equal(pvalue(AER::ivreg(y ~ x1 + x2 | x1 + x2, data = d)), pvalue(lm(y ~ x1 + x2, d)))
  expect_equal(
    pvalue(AER::ivreg(y ~ x1 + x2 * z | instrument + z * x2, data = d)),
    pvalue(AER::ivreg(y ~ x1 + x2 * z | instrument + x2 * z, data = d))
  )
})
