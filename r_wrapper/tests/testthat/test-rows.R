test_that("ids of every type give the same variance", {
  skip_without_engine()
  for (package in c("bit64", "haven", "tibble", "data.table")) skip_if_not_installed(package)
  d <- example_data()
  expected <- mw_vcov(lm(y ~ x1, d, subset = t > 1), two_way)
  accented <- paste0("caf\u00e9", d$g)
  ids <- list(
    factor(d$g, 0:99), as.character(d$g), as.Date("2020-01-01") + d$g, d$g / 7,
    as.POSIXct("2020-01-01", tz = "UTC") + d$g, bit64::as.integer64("9000000000000000000") + d$g,
    bit64::as.integer64(-d$g), haven::labelled(d$g, c(first = 1L)), haven::labelled(accented),
    ifelse(d$t %% 2 == 0, accented, iconv(accented, "UTF-8", "latin1")), paste0(rawToChar(as.raw(233)), d$g)
  )
  for (id in ids) {
    d$g <- id
    for (frame in list(d, tibble::as_tibble(d), data.table::as.data.table(d))) {
      expect_same_matrix(mw_vcov(lm(y ~ x1, frame, subset = t > 1), two_way), expected)
    }
  }
})

test_that("a missing id is an error only on a row that the fit kept", {
  skip_without_engine()
  skip_if_not_installed("bit64")
  skip_if_not_installed("haven")
  d <- example_data()
  expected <- mw_vcov(lm(y ~ x1, d[-(1:2), ]), two_way)
  g <- replace(d$g, 1:2, NA)
  user_missing <- haven::labelled_spss(replace(d$g, 1:2, 99L), na_values = 99L)
  for (id in list(g, as.character(g), addNA(factor(g)), g / 2, bit64::as.integer64(g), user_missing)) {
    d$g <- id
    expect_error(mw_vcov(lm(y ~ x1, d), two_way), "'g' is missing or not finite on 2 ", class = "mwinfer_error")
    expect_same_matrix(mw_vcov(lm(y ~ x1, d, subset = -(1:2)), two_way), expected)
  }
})

test_that("dropped rows and zero weights count nowhere", {
  skip_without_engine()
  d <- example_data()
  d$w[d$g == 1] <- 0
  d$y[1:3] <- NA
  clean <- d[d$w > 0 & !is.na(d$y), ]
  fit <- lm(y ~ x1, d, weights = w, na.action = na.exclude)
  expect_equal(mw_vcov(fit, mixed), mw_vcov(lm(y ~ x1, clean, weights = w), mixed))
})

test_that("lm's rows are found again after a sort, or refused", {
  skip_without_engine()
  d <- original <- example_data()
  fit <- lm(binary ~ x1 + kind, d)
  expected <- mw_vcov(fit, two_way)
  d <- d[order(d$z), ]
  expect_equal(mw_vcov(fit, two_way), expected)
  rownames(d) <- NULL
  expect_error(mw_vcov(fit, two_way), "no longer match", class = "mwinfer_error")
  rm(d)
  expect_error(mw_vcov(fit, two_way), "Pass them as `data`")
  expect_equal(mw_vcov(fit, two_way, original), expected)
  expect_error(mw_vcov(lm(original$y ~ original$x1), two_way, original), "not a column")
  bare_fit <- lm(binary ~ x1 + kind, original, model = FALSE)
  expect_error(mw_vcov(bare_fit, two_way), "model = TRUE")
  expect_warning(expect_same_matrix(mw_vcov(bare_fit, two_way, original), expected), "could not be checked")
})

test_that("fixest's data are refused once sorted, changed or removed", {
  skip_without_fixest()
  d <- original <- example_data()
  fits <- list(
    fixest::feols(binary ~ x2 | t, d), fixest::feols(binary ~ i(kind) + x2, d),
    fixest::feglm(binary ~ x2 | t, d, binomial()), fixest::feols(binary ~ x2 | x1 ~ instrument, d)
  )
  expected <- lapply(fits, mw_vcov, two_way)
  swap_within <- function(...) ave(seq_len(nrow(original)), ..., FUN = rev)
  changes <- list(original[order(d$z), ], original[swap_within(d$binary), ], original[-1, ], transform(d, x2 = 2 * x2))
  for (d in changes) {
    for (fit in fits) expect_error(mw_vcov(fit, two_way), "no longer match", class = "mwinfer_error")
  }
  rm(d)
  expect_error(mw_vcov(fits[[1]], two_way), "no longer there")
  expect_equal(lapply(fits, mw_vcov, two_way, original), expected)

  ties <- original[swap_within(original$binary, original$x1), ]
  for (formula in c(binary ~ x1 | t, binary ~ 1 | x1 ~ instrument, binary ~ 1 | x1 ~ log(w))) {
    expect_error(mw_vcov(fixest::feols(formula, original), two_way, ties), "no longer match")
  }
  expect_error(mw_vcov(fixest::feols(binary ~ x1, original, weights = ~w), two_way, ties), "no longer match")
})

test_that("several fixest models each get their own rows", {
  skip_without_fixest()
  d <- example_data()
  d$count[1:50] <- NA
  variances <- quietly(mw_vcov(fixest::feols(c(y, count) ~ sw(x1, x2) | t, d, split = ~kind), two_way))
  expect_length(variances, 12)
  expect_equal(variances[[12]], quietly(mw_vcov(fixest::feols(count ~ x2 | t, d[d$kind == "c", ]), two_way)))
  expect_equal(dim(variances[[1]]), c(1, 1))
})

test_that("fixest's terms are rebuilt on its subset, from the data given", {
  skip_without_fixest()
  d <- original <- transform(example_data(), time = ave(g, g, FUN = seq_along))
  d$y[1:20] <- original$y[1:20] <- NA
  fits <- list(
    fixest::feols(scale(y) ~ poly(x2, 2) + I(z - mean(z)) | kind, d, subset = ~ t > 3, weights = ~ I(w / mean(w))),
    fixest::feols(y ~ x2 | t[z] | x1 ~ poly(instrument, 2), d, subset = ~ t > 3),
    fixest::feols(y ~ scale(x2) + i(t, i.kind), d, subset = -(1:50), split = ~binary)[[2]],
    fixest::feols(d(y) ~ l(x1, 0:1) | t, d, panel.id = ~ g + time)
  )
  expected <- lapply(fits, vcov, vcov = ~g)
  rm(d)
  design <- mw_design(~g)
  for (k in seq_along(fits)) expect_same_matrix(quietly(mw_vcov(fits[[k]], design, original)), expected[[k]])
})

test_that("a fit that saved only its subset still finds its clusters", {
  skip_without_fixest()
  d <- example_data()
  d$y[1:20] <- NA
  expected <- mw_vcov(fixest::feols(y ~ x1 | t, d[d$t > 3, ]), two_way)
  fit <- fixest::feols(y ~ x1 | t, d, subset = ~ t > 3, data.save = TRUE)
  expect_equal(mw_vcov(fit, two_way), expected)
})

test_that("a model frame that was sorted in place with its data is refused", {
  skip_without_engine()
  skip_if_not_installed("data.table")
  d <- data.table::as.data.table(example_data())
  fits <- list(lm(y ~ x1, d, na.action = na.fail), glm(binary ~ x1, binomial(), d, offset = z, na.action = NULL))
  other <- glm(w ~ x1, Gamma(), d, na.action = na.fail)
  for (fit in c(fits, list(other))) expect_silent(mw_vcov(fit, two_way))
  data.table::setorderv(d, "z")
  for (fit in fits) expect_error(mw_vcov(fit, two_way), "no longer match")
  expect_warning(mw_vcov(other, two_way), "in place")
})

test_that("tied rows are told apart by offsets, slopes and computed fixed effects", {
  skip_without_fixest()
  d <- example_data()
  swapped <- function(...) `rownames<-`(d[ave(seq_len(nrow(d)), d$count, d$x1, ..., FUN = rev), ], NULL)
  expect_error(mw_vcov(glm(count ~ x1, poisson(), d, offset = log(w)), two_way, swapped()), "no longer match")
  expect_error(mw_vcov(fixest::feols(count ~ x1 | factor(t), d), two_way, swapped()), "no longer match")
  expect_error(mw_vcov(fixest::feols(count ~ x1 | t[z], d), two_way, swapped(d$t)), "no longer match")
})

test_that("weights from outside the data do not stop lm's rows from being found", {
  skip_without_engine()
  d <- example_data()
  outside <- d$w
  fit <- lm(y ~ x1, d, weights = outside)
  expect_equal(mw_vcov(fit, two_way, d[order(d$z), ]), mw_vcov(fit, two_way))
})
