# A fit's scores, bread and stored variance are not taken on trust.
by_g <- mw_design(~g, small_sample = "none")

# A least-squares fit of a class that sandwich does not know.
own_class <- function(d, class, bread = NULL, scale = 1) {
  fit <- lm(y ~ x1 + x2, d)
  methods <- list(
    estfun = function(x, ...) sandwich::estfun(fit) * scale, vcov = function(object, ...) vcov(fit),
    bread = if (!is.null(bread)) function(x, ...) sandwich::bread(fit) * bread
  )
  for (generic in names(Filter(length, methods))) {
    environment(methods[[generic]]) <- environment()
    registerS3method(generic, class, methods[[generic]], asNamespace(if (generic == "vcov") "stats" else "sandwich"))
  }
  structure(c(fit[c("coefficients", "residuals", "model", "call", "terms")], nobs = nrow(d)), class = class)
}

test_that("another class is taken only if its scores and bread give its own variance", {
  skip_without_engine()
  d <- example_data()
  fit <- lm(y ~ x1 + x2, d)
  expected <- mw_vcov(fit, by_g)
  expect_same_matrix(mw_vcov(own_class(d, "sound", 1), by_g, d), expected)
  expect_same_matrix(mw_vcov(own_class(d, "likelihood", scale = sigma(fit)^-2), by_g, d), expected)
  expect_same_matrix(mw_vcov(structure(fit, class = c("renamed", "lm")), by_g), expected)
  expect_error(mw_vcov(own_class(d, "stale", 1.1), by_g, d), "cannot be trusted")
  expect_error(mw_vcov(own_class(d, "unscaled"), by_g, d), "cannot be trusted")
  outer <- own_class(d, "outer")
  registerS3method("vcov", "outer", function(object, ...) solve(crossprod(sandwich::estfun(object))))
  expect_error(mw_vcov(outer, by_g, d), "BHHH")
  fit$residuals <- fit$residuals + d$x2 / 10
  expect_error(mw_vcov(structure(fit, class = c("penalised", "lm")), by_g), "cannot be trusted")
  skip_if_not_installed("survey")
  surveyed <- survey::svyglm(y ~ x1, survey::svydesign(~g, weights = ~w, data = transform(d, w = 250)))
  expect_error(mw_vcov(surveyed, by_g, d), "svyglm fit is not that of its scores")
})

test_that("each tested class gives what refitting without a cluster does", {
  skip_without_engine()
  for (package in c("AER", "MASS", "survival")) skip_if_not_installed(package)
  d <- transform(example_data(3000), wild = y + 9 * (z > 1.8), grade = cut(y, c(-Inf, 0, 2, Inf)))
  models <- list(
    function(d) aov(y ~ x1 + x2, d), function(d) MASS::glm.nb(count ~ x1 + x2, d, init.theta = 50),
    function(d) MASS::rlm(wild ~ x1 + x2, d), function(d) MASS::rlm(wild ~ x1 + x2, d, psi = MASS::psi.bisquare),
    function(d) MASS::polr(grade ~ x1 + x2, d, Hess = TRUE),
    function(d) AER::tobit(pmax(y, 0) ~ x1 + x2, data = d, model = TRUE)
  )
  for (model in models) {
    left_out <- suppressWarnings(vapply(1:40, function(k) coef(model(d[d$g != k, ]))[["x2"]], 0))
    found <- quietly(mw_vcov(suppressWarnings(model(d)), mw_design(~g, hessian = "expected"), d))["x2", "x2"]
    expect_equal(sqrt(found / (39^2 / 40 * var(left_out))), 1, tolerance = 0.06)
  }
})

test_that("a variance from elsewhere draws a warning, and fixest's own or ours does not", {
  skip_without_fixest()
  fit <- fixest::feols(y ~ x1, example_data())
  for (vcov in list(list(Corrected = diag(2)), diag(2), function(x) diag(2))) {
    expect_warning(mw_vcov(summary(fit, vcov = vcov), by_g), class = "mwinfer_foreign_variance")
  }
  for (vcov in list("iid", "hetero", ~h, fixest::vcov_cluster("h"), by_g, mw_vcov(fit, by_g))) {
    expect_no_warning(mw_vcov(summary(fit, vcov = vcov), by_g))
  }
})

test_that("a matrix or an estimate that the user has changed is the one that is tested", {
  skip_without_fixest()
  fit <- fixest::feols(y ~ x1 + x2 | t, example_data())
  design <- mw_design(~g, small_sample = "jackknife")
  variance <- mw_vcov(fit, design)
  zeroed <- variance
  zeroed[1, 2] <- zeroed[2, 1] <- 0
  for (changed in list(4 * variance, zeroed)) {
    summarised <- summary(fit, vcov = changed)
    expected <- drop(coef(fit) %*% solve(bare(changed), coef(fit))) / 2
    expect_equal(fixest::wald(summarised, print = FALSE)$stat, expected)
    expect_equal(fixest::fitstat(summarised, "wald")$wald$stat, expected)
    expect_equal(mw_wald(summarised)$stat, expected)
    expect_equal(mw_lincom(summarised, "x1 + x2")[["Std. Error"]], sqrt(sum(changed)))
  }
  table <- mw_summary(fit, design)
  table$coefficients[] <- 1:2
  expect_equal(unname(coef(mw_lincom(table, "x1 + x2"))), 3)
})

test_that("what fixest leaves of the effects in a variable with small units is taken out, or warned of", {
  skip_without_fixest()
  d <- expand.grid(year = 0:5, state = 0:39)
  d$year <- d$year + d$state %/% 2
  withr::with_seed(1, {
    d$w <- runif(240, 1, 9)
    d$x <- d$year / 4 + rnorm(240)
    d$y <- (d$x + d$year / 2 + rnorm(240)) * 1e-6
  })
  fit <- fixest::feols(y ~ x | state + year, d, weights = ~w)
  dummies <- lm(y ~ x + factor(state) + factor(year), d, weights = w)
  expect_gt(sd(resid(fit) - resid(dummies)), 0.01 * sd(resid(dummies)))
  small <- fixest::feols(y ~ I(x / 1000) | state + year, d, weights = ~w)
  for (step in c("none", "jackknife")) {
    variance <- function(fit) suppressWarnings(mw_vcov(fit, mw_design(~state, small_sample = step)))
    exact <- variance(dummies)["x", "x"]
    expect_equal(c(variance(fit), variance(small) / 1e6) / exact, c(1, 1), tolerance = 1e-4)
  }
  trends <- fixest::feols(y ~ x | state[year] + year, d, weights = ~w)
  expect_match(capture_warnings(mw_vcov(trends, mw_design(~state))), "not-converged", all = FALSE)
})
