rate_data <- function() {
  withr::with_seed(1, {
    d <- data.frame(g = rep(1:20, each = 60), c = rnorm(1200))
    d$x <- runif(1200) < runif(20, 0.25, 0.75)[d$g]
    d$y <- d$x * rnorm(20)[d$g] + d$c + rnorm(1200)
    d$notes <- I(as.list(1:1200))
    d
  })
}

literal_rate_error <- function(d) {
  net <- resid(lm(x ~ c + factor(g), d))
  errors <- resid(lm(y ~ x + c + factor(g), d))
  terms <- vapply(split(seq_len(nrow(d)), d$g), function(rows) {
    own <- lm(errors[rows] ~ d$x[rows])
    centred <- d$x[rows] - mean(d$x[rows])
    m <- length(rows) * mean(net^2)
    sigma2 <- resid(own)^2 / (1 - hatvalues(own))
    noise <- sum((net[rows] - m * centred / sum(centred^2))^2 * sigma2)
    gap <- sum(net[rows] * errors[rows]) - m * coef(own)[[2]]
    c((gap^2 - noise) / (1 - sum(net[rows]^2) / sum(net^2))^2, sum(net[rows]^2 * sigma2))
  }, numeric(2))
  sqrt(max(sum(terms[1, ]), 0) + sum(terms[2, ])) / sum(net^2)
}

test_that("rate() gives the literal variance, and sums keep the one-way variance", {
  skip_without_engine()
  d <- rate_data()
  fit <- lm(y ~ x + c + factor(g), d)
  design <- mw_design(assignment = list(x = ~ rate(g)))
  expect_identical(design$assignment, mw_design(assignment = c(x = "rate(g)"))$assignment)
  variance <- suppressWarnings(mw_vcov(fit, design))
  expect_equal(sqrt(variance["xTRUE", "xTRUE"]), literal_rate_error(d))
  fit <- lm(y ~ x + c, d)
  sums <- lapply(list(design, mw_design(~g)), function(own) mw_lincom(mw_summary(fit, own), "xTRUE + c"))
  expect_equal(as.data.frame(sums[[1]])[1:3], as.data.frame(sums[[2]])[1:3])
  expect_output(print(mw_diagnose(fit, mw_design(~g))), "rate\\(g\\)")
  test <- mw_randomization_test(fit, ~x, design, 19, 1, progress = FALSE)
  expect_match(attr(test, "explanation"), "swap their treatment rates")
})

test_that("fixest takes rate() as its vcov, and its joint test keeps the one-way variance", {
  skip_without_fixest()
  d <- rate_data()
  fit <- fixest::feols(y ~ x + c | g, d, vcov = mw_design(assignment = c(x = "rate(g)")))
  expect_equal(fixest::se(fit)[["xTRUE"]], literal_rate_error(d))
  one_way <- fixest::feols(y ~ x + c | g, d, cluster = ~g)
  expect_equal(fixest::wald(fit, "x|c", print = FALSE)$stat, fixest::wald(one_way, "x|c", print = FALSE)$stat)
})

test_that("a law warns, although its periods are in no term of the model", {
  skip_without_engine()
  d <- withr::with_seed(1, {
    d <- expand.grid(g = 1:40, year = 2001:2012)[sample(480), ]
    transform(d, x = as.numeric(year >= sample(2003:2011, 40, TRUE)[g]), y = rnorm(480))
  })
  expect_warning(mw_vcov(lm(y ~ x, d), mw_design(assignment = c(x = "rate(g)"))), class = "mwinfer_lasting_treatment")
  expect_error(mw_vcov(glm(y > 0 ~ x, binomial, d), mw_design(assignment = c(x = "rate(g)"))), "linear regression")
})
