staggered <- function() {
  withr::with_seed(1, {
    d <- expand.grid(state = 1:24, year = 1:8)
    d$since <- ifelse(d$state <= 15, pmax(d$year - 4 - d$state %% 3, -3), Inf)
    d$treated <- is.finite(d$since) & d$since >= 0
    cbind(d, y = d$treated + rnorm(24)[d$state] * d$year / 4 + rnorm(192), c = rnorm(192), w = runif(192, 1, 3))
  })
}

test_that("mw_did2s() has Gardner's influence, and leaves out both stages", {
  skip_without_engine()
  skip_if_not_installed("MASS")
  d <- staggered()
  estimate <- function(rows) {
    first <- lm(y ~ c + factor(state) + factor(year), rows[!rows$treated, ], weights = w)
    weighted.mean((rows$y - predict(first, rows))[rows$treated], rows$w[rows$treated])
  }
  x1 <- model.matrix(~ c + factor(state) + factor(year), d)
  u1 <- drop(d$y - x1 %*% coef(lm.wfit(x1[!d$treated, ], d$y[!d$treated], d$w[!d$treated])))
  pull <- x1 %*% solve(crossprod(x1, x1 * d$w * !d$treated), crossprod(x1, d$w * d$treated))
  influence <- d$w * ifelse(d$treated, u1 - estimate(d), -pull * u1) / sum(d$w[d$treated])
  fitted <- function(step) {
    design <- mw_design(~state, small_sample = step)
    suppressWarnings(mw_did2s(d, "y", ~ c | state + year, ~treated, "treated", design, "w"))
  }
  expect_equal(unlist(fitted("none")[1:2]), c(estimate(d), sqrt(sum(rowsum(influence, d$state)^2))), ignore_attr = TRUE)
  weights_without <- function(k) {
    w <- d$w * (d$state != k)
    own <- x1 %*% MASS::ginv(crossprod(x1, x1 * w * !d$treated)) %*% crossprod(x1, w * d$treated)
    w * ifelse(d$treated, 1, -own) / sum(w[d$treated])
  }
  maps <- weights_without(0) - vapply(1:24, weights_without, d$y)
  changes <- vapply(1:24, function(k) estimate(d) - estimate(d[d$state != k, ]), 0)
  scale <- sum(maps^2 / d$w) / sum(weights_without(0)^2 / d$w)
  expect_equal(fitted("jackknife")[["Std. Error"]], sqrt(sum(changes^2) / scale), tolerance = 1e-6)
  expect_equal(mw_score_test(fitted("none"), null = estimate(d))$pvalue, 1)
  d$treated[d$state == 1] <- TRUE
  design <- mw_design(~state, small_sample = "jackknife")
  expect_warning(mw_did2s(d, "y", ~ 0 | state + year, ~treated, "treated", design), "8 treated rows were dropped")
  expect_error(mw_did2s(d, "y", ~c, ~treated, "treated", design), "Fixed effects belong")
})

test_that("no treated level is held at zero beside another term", {
  skip_without_engine()
  d <- transform(staggered(), lag = ifelse(treated, pmin(since, 1), NA), side = c("N", "S")[state %% 2 + 1])
  d$dose <- d$treated * d$c
  rows <- d[d$treated, ]
  rows$gap <- rows$y - predict(lm(y ~ factor(state) + factor(year), d[!d$treated, ]), rows)
  for (second in c(~ factor(lag) + dose, ~ factor(lag) * side, ~ factor(lag) + factor(lag):side + dose)) {
    found <- quietly(mw_did2s(d, "y", ~ 0 | state + year, second, "treated", mw_design(~state)))
    expect_equal(unname(coef(found)), unname(coef(lm(update(second, gap ~ . + 0), rows))))
  }
})

test_that("an event study gives its plot, the test of its leads and the mean of its lags", {
  skip_without_fixest()
  d <- staggered()
  design <- mw_design(~state, small_sample = "jackknife")
  result <- mw_did2s(d, "y", ~ 0 | state + year, ~ i(since, ref = c(-1, Inf)), "treated", design)
  expect_identical(mw_test_leads(result), mw_wald(result, c("since::-3", "since::-2")))
  whole <- mw_did2s(d, "y", ~ 0 | state + year, ~treated, "treated", design)
  expect_equal(coef(mw_average_lags(result)), coef(whole), ignore_attr = TRUE)
  expect_equal(coef(mw_average_lags(result, 1, 1)), coef(result)["since::1"], ignore_attr = TRUE)
  withr::local_pdf(NULL)
  expect_identical(plot(result), result)
  expect_true(all(graphics::par("usr")[1:2] * c(-1, 1) > c(3, 4)))
})

test_that("mw_did2s() reads squares and plain factors as fixest does", {
  skip_without_engine()
  d <- transform(staggered(), lag = factor(ifelse(treated, since, NA)))
  d$time <- relevel(factor(replace(d$since, is.infinite(d$since), -1)), "-1")
  fitted <- function(first, second = ~treated) {
    suppressWarnings(mw_did2s(d, "y", first, second, "treated", mw_design(~state, small_sample = "jackknife")))
  }
  expect_equal(coef(fitted(~ c + c^2 | state + year)), coef(fitted(~ c + I(c * c) | state + year)))
  expect_equal(coef(fitted(~ (c - w)^2 | state + year)), coef(fitted(~ I((c - w) * (c - w)) | state + year)))
  whole <- coef(fitted(~ 0 | state + year))
  for (second in list(~time, ~ 0 + lag, ~lag, ~ ordered(lag), ~ cut(since, c(-20, -2:2, 20)))) {
    expect_equal(coef(mw_average_lags(fitted(~ 0 | state + year, second))), whole, ignore_attr = TRUE)
  }
  events <- fitted(~ 0 | state + year, ~time)
  binned <- fitted(~ 0 | state + year, ~ cut(since, c(-20, -2:2, 20)))
  expect_equal(coef(mw_average_lags(binned, 0, 1)), coef(mw_average_lags(events, 0, 1)))
  expect_error(mw_average_lags(events[-4, ], 0, 2), "whole result")
  expect_error(fitted(~ offset(c) | state + year), "takes no offset")
})

test_that("mw_did2s() equals the package did2s", {
  skip_without_fixest()
  skip_if_not_installed("did2s")
  d <- staggered()
  stages <- list(d, "y", ~ c | state + year, ~ i(since, ref = c(-1, Inf)), "treated")
  theirs <- do.call(did2s::did2s, c(stages, cluster_var = "state", weights = "w", verbose = FALSE))
  ours <- suppressWarnings(do.call(mw_did2s, c(stages, list(mw_design(~state, small_sample = "none"), "w"))))
  expect_equal(coef(ours), coef(theirs), tolerance = 1e-5)
  expect_equal(ours[["Std. Error"]], fixest::se(theirs), tolerance = 1e-5, ignore_attr = TRUE)
})

test_that("mw_shift_share() sums the influence by sector, whatever the form of the shares", {
  skip_without_engine()
  withr::local_seed(1)
  shares <- prop.table(matrix(rexp(300 * 90)^3, 300, dimnames = list(NULL, paste0("s", 1:90))), 1)
  sectors <- data.frame(id = colnames(shares), group = rep(1:45, 2), shock = rnorm(90))
  d <- data.frame(z = drop(shares %*% sectors$shock), c = rnorm(300), w = runif(300, 1, 2))
  d$y <- replace(drop(shares %*% rnorm(90)) + rnorm(300) / 9, 1:4, NA)
  fit <- lm(y ~ z + c, d, weights = w)
  kept <- d[-(1:4), ]
  net <- resid(lm(z ~ c, kept, weights = w))
  shocks <- sectors$shock - weighted.mean(sectors$shock, crossprod(shares[-(1:4), ], kept$w))
  influence <- shocks * crossprod(shares[-(1:4), ], kept$w * resid(fit)) / sum(kept$w * net^2)
  design <- mw_design(~group, small_sample = "none")
  forms <- list(shares, as.data.frame(shares)[90:1], shares[-(1:4), ])
  if (requireNamespace("Matrix", quietly = TRUE)) forms <- c(forms, Matrix::Matrix(shares, sparse = TRUE))
  for (form in forms) {
    result <- suppressWarnings(mw_shift_share(fit, "z", form, sectors, design, "shock"))
    expect_equal(result[["Std. Error"]], sqrt(sum(rowsum(influence, sectors$group)^2)))
  }
  ends <- confint(mw_score_test(result))
  expect_equal(mw_score_test(result, null = ends[2])$pvalue, 0.05)
  expect_error(mw_shift_share(fit, "z", unname(shares)[, 90:1], sectors, design, "shock"), "do not give 'z'")
  renamed <- `colnames<-`(shares, paste0("X", colnames(shares)))[, 90:1]
  expect_error(mw_shift_share(fit, "z", renamed, sectors, design), "has all the labels")
  named <- rev(stats::setNames(sectors$shock, sectors$id))
  expect_equal(vcov(suppressWarnings(mw_shift_share(fit, "z", shares, sectors, design, named))), vcov(result))
  expect_error(mw_shift_share(fit, "z", shares[-1, ], sectors, design), "one for each of the 300 rows")
})
