test_that("a subpopulation has the survey package's errors and df", {
  skip_without_engine()
  skip_if_not_installed("survey")
  d <- transform(example_data(), stratum = letters[g %% 4 + 1], member = g %% 3 > 0 & g > 5)
  d <- transform(d, y = y + 3 * (g %% 4) * x1, drawn = ave(g, stratum, FUN = function(own) length(unique(own))))
  whole <- survey::svydesign(~g, strata = ~stratum, weights = ~w, data = d)
  expected <- survey::svyglm(y ~ x1, subset(whole, member))
  design <- mw_design(sampling = ~g, strata = ~stratum)
  fits <- list(
    lm(y ~ x1, d, weights = w, subset = member), lm(y ~ x1, d, weights = w * member),
    lm(y ~ x1, transform(d, y = ifelse(member, y, NA)), weights = w)
  )
  if (requireNamespace("fixest", quietly = TRUE)) {
    fits <- c(fits, list(
      fixest::feols(y ~ x1, d, weights = ~w, subset = ~member),
      fixest::feols(y ~ x1, d, weights = ~w, split = ~member)[[2]],
      fixest::feols(y ~ x1, d, weights = ~ w * member, notes = FALSE)
    ))
  }
  for (fit in fits) {
    found <- quietly(mw_vcov(fit, design))
    expect_same_matrix(found, vcov(expected))
    expect_equal(attr(found, "df"), survey::degf(subset(whole, member)))
  }
  stated <- mw_design(sampling = ~g, strata = ~stratum, clusters_drawn = ~drawn)
  expect_same_matrix(quietly(mw_vcov(lm(y ~ x1, d[d$member, ], weights = w), stated)), vcov(expected))
})

test_that("a blank label outside a subpopulation warns", {
  skip_without_engine()
  d <- transform(example_data(), stratum = letters[g %% 4 + 1], member = g > 5, psu = paste0("p", g))
  d$psu[which(!d$member)[1]] <- ""
  design <- mw_design(sampling = ~psu, strata = ~stratum)
  quietly(expect_warning(mw_vcov(lm(y ~ x1, d, subset = member), design), class = "mwinfer_missing_labels"))
})

test_that("the same days match between models as dates and as moments", {
  skip_without_engine()
  first <- transform(example_data(), day = as.Date("2020-01-01") + g)
  gap <- function(days) {
    second <- transform(first, day = days)[first$t > 2, ]
    both <- mw_joint(list(a = lm(y ~ x1, first), b = lm(y ~ x1, second)), mw_design(assignment = ~day))
    mw_lincom(both, "`a:x1` - `b:x1`")[["Std. Error"]]
  }
  expect_equal(quietly(gap(as.POSIXct(format(first$day), tz = "Asia/Tokyo"))), quietly(gap(first$day)))
  expect_warning(gap(first$g), class = "mwinfer_unmatched_labels")
})

test_that("weights follow the treatment, by themselves or through a function", {
  skip_without_engine()
  d <- data.frame(block = rep(0:1, each = 8), p = rep(c(0.25, 0.75), each = 8), y = sin(1:16))
  d$z <- rep(1:8, 2) <= 8 * d$p
  inverse <- function(rows) ifelse(rows$z, 1 / rows$p, 1 / (1 - rows$p))
  d$w <- inverse(d)
  design <- mw_design(assignment = ~0, strata = ~block, small_sample = "none")
  test <- function(...) quietly(mw_randomization_test(lm(y ~ z, d, weights = w), ~z, design, 49, 1, ...))
  expect_equal(test(reweight = inverse)$draws, test()$draws)
  expect_false(isTRUE(all.equal(test(reweight = function(rows) rows$w)$draws, test()$draws)))
  expect_error(test(reweight = function(rows) rows$p), "the weights that the fit has")
})

test_that("Driscoll and Kraay's errors with period effects are fixest's", {
  skip_without_fixest()
  fit <- fixest::feols(y ~ x1 | g + t, example_data())
  found <- quietly(mw_vcov(fit, mw_design(~ time(t, 2), method = "cgm")))
  expect_same_matrix(found, fixest::vcov_DK(fit, time = "t", lag = 2))
})
