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
