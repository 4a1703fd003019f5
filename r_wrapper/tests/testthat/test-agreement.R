reference_cases <- function(file = "cases.jsonl") {
  folder <- Sys.getenv("MWINFER_REFERENCE", testthat::test_path("../../../tests/reference"))
  testthat::skip_if_not(dir.exists(folder), "needs the repository's tests/reference, or MWINFER_REFERENCE")
  cases <- lapply(readLines(file.path(folder, file)), jsonlite::parse_json, simplifyVector = TRUE)
  list(data = read.csv(file.path(folder, "array.csv")), cases = cases)
}

for (host in c("lm", "feols")) {
  test_that(paste("the reference cases hold after", host), {
    if (host == "lm") skip_without_engine() else skip_without_fixest()
    reference <- reference_cases()
    d <- reference$data
    for (case in reference$cases) {
      d$weight <- if (is.null(case$aweights)) 1 else d$w
      fit <- if (host == "lm") {
        lm(as.formula(sub("| t", "+ factor(t)", case$formula, fixed = TRUE)), d, weights = weight)
      } else {
        fixest::feols(as.formula(case$formula), d, weights = ~weight)
      }
      if (is.list(case$design$assignment)) case$design$assignment <- character(0)
      variance <- quietly(mw_vcov(fit, do.call(mw_design, case$design)))
      expect_same_matrix(variance[c("x1", "x2"), c("x1", "x2")], case$vcov)
    }
  })
}

test_that("iterated fits and their effects agree with Python", {
  skip_without_fixest()
  d <- example_data()
  fits <- list(
    "pf.fepois('count ~ x1 * x2 | t', d, weights='w', iwls_tol=1e-12)" =
      fixest::fepois(count ~ x1 * x2 | t, d, weights = ~w, glm.tol = 1e-12),
    "pf.feglm('binary ~ x1 + x2 | t', d, 'logit', iwls_tol=1e-12)" =
      fixest::feglm(binary ~ x1 + x2 | t, d, binomial(), glm.tol = 1e-12),
    "pf.feglm('binary ~ x1 + x2 | t + kind', d, 'probit', iwls_tol=1e-12)" =
      fixest::feglm(binary ~ x1 + x2 | t + kind, d, binomial("probit"), glm.tol = 1e-12)
  )
  for (python in names(fits)) {
    expect_same_matrix(mw_vcov(fits[[python]], mixed), in_python(d, sprintf("mw.vcov(%s, mixed)", python)), 1e-4)
    effects <- in_python(d, sprintf("mw.ape(%s, 'x1 + x2', mixed).tidy()", python))
    expect_same_matrix(as.matrix(mw_ape(fits[[python]], ~ x1 + x2, mixed)), effects, 1e-4)
  }
})

test_that("glm's probit uses the observed Hessian, as in Python", {
  skip_without_engine()
  d <- example_data()
  fit <- glm(binary ~ x1 + x2, binomial("probit"), d)
  python <- in_python(d, "mw.vcov(pf.feglm('binary ~ x1 + x2', d, 'probit'), mixed)")
  expect_same_matrix(mw_vcov(fit, mixed), python, 1e-4)
})

test_that("effects follow factors, interactions and transformations", {
  skip_without_engine()
  d <- transform(example_data(), level = t %% 3)
  python <- in_python(d, paste(
    "mw.ape(pf.feglm('binary ~ x1 * kind + x2 + I(x2**2) + np.log(w) + C(level)', d, 'logit', iwls_tol=1e-12),",
    "'x1 + kind + x2 + w + level', mixed, over='x1').tidy()"
  ))
  d$x1 <- d$x1 > 0
  formula <- binary ~ x1 * kind + poly(x2, 2) + log(w) + factor(level)
  variables <- ~ x1 + kind + x2 + w + level
  effects <- mw_ape(glm(formula, binomial(), d, epsilon = 1e-12), variables, mixed, over = ~x1)
  expect_same_matrix(as.matrix(effects), python, 1e-4)
  expect_equal(sqrt(diag(vcov(effects))), setNames(effects[["Std. Error"]], names(coef(effects))))
  expect_output(print(effects), "Design: h .*kind\\[T.b\\]")
  skip_without_fixest()
  withr::local_package("fixest")
  for (formula in c(formula, binary ~ x1 * kind + x2 + x2^2 + log(w) + i(level, ref = 0))) {
    effects <- mw_ape(fixest::feglm(formula, d, binomial(), glm.tol = 1e-12), variables, mixed, over = ~x1)
    expect_same_matrix(as.matrix(effects), python, 1e-4)
  }
})

test_that("cgm equals sandwich for its models", {
  skip_without_engine()
  skip_if_not_installed("AER")
  skip_if_not_installed("survival")
  d <- example_data()
  d$x2[1:5] <- NA
  fits <- list(
    lm(y ~ x1 + x2 + I(2 * x2), d, weights = w, subset = t > 1),
    glm(count ~ x1 + x2, quasipoisson(), d),
    glm(cbind(count, 2) ~ x1 + x2, binomial("probit"), d, epsilon = 1e-14),
    AER::ivreg(y ~ x1 + x2 | instrument + z + x2, data = d, weights = w),
    survival::survreg(survival::Surv(w, binary) ~ x1 + x2, d, model = TRUE)
  )
  design <- mw_design(~ g + h, method = "cgm", hessian = "expected", small_sample = "each", repair = "none")
  for (fit in fits) {
    expected <- sandwich::vcovCL(fit, d[rownames(fit$model), c("g", "h")], type = "HC1")
    expect_same_matrix(mw_vcov(fit, design), expected, 1e-6)
  }
  expect_equal(mw_ape(fits[[4]], ~x1, two_way)[["Std. Error"]], sqrt(mw_vcov(fits[[4]], two_way)["x1", "x1"]))
})

test_that("cgm equals fixest's own two-way result", {
  skip_without_fixest()
  d <- example_data()
  d$x2[1:5] <- NA
  d$w[6:9] <- 0
  fits <- list(
    fixest::feols(y ~ x1 + x2, d),
    fixest::feols(y ~ x1 + x2 | g + t, d, weights = ~w, subset = ~ t > 1),
    fixest::feols(y ~ x1 + i(kind) | t[x2] + t^kind[[z]], d),
    fixest::feols(y ~ x2 | t | x1 ~ instrument + z, d, weights = ~w),
    fixest::feols(y ~ x1 + x2 | t, d, ssc = fixest::ssc(K.adj = FALSE, G.df = "conventional")),
    fixest::feols(y ~ l(x1) + x2, transform(d, time = ave(g, g, FUN = seq_along)), panel.id = ~ g + time),
    fixest::feglm(y ~ x1 + x2 | t, d, gaussian()),
    fixest::fepois(count ~ x1 + x2 | g, d, offset = ~z),
    fixest::feglm(binary ~ x1 + x2 | t, d, binomial("probit"), glm.tol = 1e-12)
  )
  for (fit in fits) {
    ours <- fixest::coeftable(fit, vcov = quietly(mw_vcov(fit, cgm)))
    expect_same_matrix(ours, fixest::coeftable(fit, vcov = ~ g + h), 1e-6)
    expect_equal(log(ours[, 4]), log(fixest::pvalue(fit, vcov = ~ g + h)), tolerance = 1e-6, ignore_attr = TRUE)
  }
})

test_that("a subsample and a coverage check are Python's", {
  skip_without_engine()
  d <- transform(example_data(), g = paste0("g", g), row = seq_along(g))
  sub <- mw_subsample(d[rev(d$row), ], ~ g + h, p = 0.5, scheme = "with_replacement", seed = 3)
  python <- "mw.subsample(d, 'g + h', p=0.5, scheme='with_replacement', seed=3)"
  expect_equal(sort(sub$data$row), sort(in_python(d, paste0(python, ".data.row"))))
  expected <- in_python(d, sprintf("mw.vcov(pf.feols('y ~ x1', %1$s.data), %1$s.vcov)", python))
  expect_same_matrix(mw_vcov(lm(y ~ x1, sub$data), sub$vcov), expected)

  d <- example_data()
  coverage <- mw_check_coverage(lm(y ~ x1 + x2, d), ~x1, mixed, reps = 20, seed = 1, effects_by = ~z)
  python <- "mw.check_coverage(pf.feols('y ~ x1 + x2', d), 'x1', mixed, 20, 1, effects_by='z', progress=False)"
  expect_same_matrix(as.matrix(coverage[-1]), in_python(d, python))
  expect_output(print(coverage), "vary\\s+linearly")
})

test_that("a robust survival fit is not made robust twice", {
  skip_without_engine()
  skip_if_not_installed("survival")
  d <- example_data()
  fits <- list(
    survival::coxph(survival::Surv(w, binary) ~ x1 + x2, d, cluster = g, weights = w, model = TRUE),
    survival::survreg(survival::Surv(w, binary) ~ x1 + x2, d, cluster = g, model = TRUE)
  )
  for (fit in fits) expect_same_matrix(mw_vcov(fit, mw_design(~g, small_sample = "none")), vcov(fit))
})

test_that("dispersion and weights do not rescale the variance of other models", {
  skip_without_engine()
  for (package in c("MASS", "mgcv")) skip_if_not_installed(package)
  d <- transform(example_data(), w = as.numeric(t > 3))
  expected <- mw_vcov(lm(y ~ x1, d, weights = w), two_way)
  curve <- nls(y ~ a + b * x1, d, list(a = 0, b = 1), weights = w)
  expect_same_matrix(quietly(mw_vcov(curve, two_way, d)), expected, 1e-5)
  expect_same_matrix(mw_vcov(mgcv::gam(y ~ x1, data = d, weights = w), two_way, d), expected)
  expected <- mw_vcov(glm(count ~ x1, quasipoisson(), d), two_way)
  expect_same_matrix(mw_vcov(mgcv::gam(count ~ x1, quasipoisson(), d), two_way, d), expected, 1e-4)
  doubled <- MASS::polr(cut(y, 3) ~ x1, d, weights = rep(2, 900), Hess = TRUE)
  expect_same_matrix(mw_vcov(doubled, two_way), mw_vcov(MASS::polr(cut(y, 3) ~ x1, d, Hess = TRUE), two_way), 1e-3)
  expect_error(mw_vcov(MASS::rlm(y ~ x1, d, weights = t), two_way), "weighted rlm")
  unknown <- lm(y ~ x1, d, weights = t)
  class(unknown) <- c("unknown", "lm")
  expect_warning(mw_vcov(unknown, two_way), "off by a factor")
})

test_that("an IV fit with an offset is right or refused", {
  skip_without_fixest()
  skip_if_not_installed("AER")
  d <- transform(example_data(), net = y - z)
  expected <- mw_vcov(fixest::feols(net ~ 1 | x1 ~ instrument, d), two_way)
  fits <- list(
    fixest::feols(y ~ 1 | x1 ~ instrument, d, offset = ~z), AER::ivreg(y ~ x1 | instrument, data = d, offset = z)
  )
  for (fit in fits) {
    tryCatch(expect_same_matrix(mw_vcov(fit, two_way), expected), mwinfer_error = function(error) {
      expect_match(conditionMessage(error), "Subtract the offset")
    })
  }
  absorbed <- mw_vcov(fixest::feols(y ~ 1 | t | x1 ~ instrument, d, offset = ~z), two_way)
  expect_same_matrix(absorbed, mw_vcov(fixest::feols(net ~ 1 | t | x1 ~ instrument, d), two_way))
})

test_that("effects allow for terms that were computed with dropped rows", {
  skip_without_fixest()
  d <- transform(example_data(), time = ave(g, g, FUN = seq_along))
  effects <- function(fit, variables = ~ x1 + kind) as.matrix(mw_ape(fit, variables, two_way))
  expected <- effects(lm(y ~ x1 * z + kind, d[d$z > 0 & d$kind != "c", ]))
  expect_equal(effects(lm(y ~ x1 * I(z - mean(z)) + kind, d, subset = z > 0 & kind != "c")), expected)
  expect_equal(effects(fixest::feols(y ~ x1 * scale(z) + kind, d, subset = ~ z > 0 & kind != "c")), expected)
  lagged <- fixest::feols(y ~ x1 + i(kind) + l(x2), d, panel.id = ~ g + time)
  expect_equal(effects(lagged)[, 1], coef(lagged)[2:4], ignore_attr = TRUE)
  expect_error(effects(lagged, ~x2), "or a lag")
  seen_only <- function(x) if (all(x %in% d$x2)) x else stop("a new value")
  expect_error(effects(lm(y ~ seen_only(x2), d), ~x2), "'x2' changed: a new value", class = "mwinfer_error")
})

test_that("singletons are not counted as separated", {
  skip_without_fixest()
  d <- transform(example_data(), id = c(-(1:10), t[-(1:10)]))
  d$w[11:15] <- 0
  effect <- function(data) mw_ape(fixest::fepois(count ~ x1 | id, data, weights = ~w), ~x1, two_way)
  expect_equal(effect(d), effect(d[-(1:15), ]), tolerance = 1e-6)
  d <- d[-(11:15), ]
  d$count[d$id == 1] <- 0
  expect_error(effect(d), paste("separate", sum(d$id == 1), "rows"))
})

test_that("an effect is refused when one of its terms was dropped as collinear", {
  skip_without_fixest()
  d <- transform(example_data(), by_t = t %% 2)
  for (fit in list(fixest::feols(y ~ by_t * x2 | t, d), lm(y ~ factor(t) + by_t * x2, d))) {
    expect_error(mw_ape(fit, ~by_t, two_way), "dropped as collinear")
    expect_equal(mw_ape(fit, ~x2, two_way)$Estimate, sum(coef(fit)[c("x2", "by_t:x2")] * c(1, mean(d$by_t))))
  }
})

test_that("only a linear fit's coefficients can each follow their own dimension", {
  skip_without_fixest()
  d <- example_data()
  each <- mw_design(assignment = c(x1 = "g", x2 = "h"))
  expected <- in_python(d, paste(
    "mw.vcov(pf.fepois('count ~ x1 + x2', d, iwls_tol=1e-12), mw.Design(assignment={'x1': 'g', 'x2': 'h'}))"
  ))
  for (fit in list(fixest::fepois(count ~ x1 + x2, d), glm(count ~ x1 + x2, poisson(), d))) {
    expect_same_matrix(quietly(mw_vcov(fit, each)), expected, 1e-3)
  }
})

for (host in c("lm", "feols")) {
  test_that(paste("the jackknife and CR2 give the reference errors after", host), {
    if (host == "lm") skip_without_engine() else skip_without_fixest()
    reference <- reference_cases("leave-out.jsonl")
    d <- reference$data
    for (case in reference$cases) {
      d$weight <- if (is.null(case$aweights)) 1 else d$w
      fit <- if (host == "lm") {
        lm(as.formula(gsub("[|+] ([ght])", "+ factor(\\1)", case$formula)), d, weights = weight)
      } else {
        fixest::feols(as.formula(case$formula), d, weights = ~weight, fixef.tol = 1e-10)
      }
      variance <- quietly(mw_vcov(fit, do.call(mw_design, case$design)))
      expect_equal(unname(sqrt(diag(variance)[c("x1", "x2")])), case$se, tolerance = 1e-6)
      expect_equal(unname(attr(variance, "dfs")[c("x1", "x2")]), case$df, tolerance = 1e-6)
    }
  })
}

test_that("the coverage check redraws instruments and event times as Python does", {
  skip_without_fixest()
  testthat::skip_if_not_installed("AER")
  d <- example_data()
  d$period <- d$g %% 3
  errors <- function(fit, treatment) quietly(mw_check_coverage(fit, treatment, mw_design(~g), 10, 1))$mean_se
  python <- "mw.check_coverage(pf.feols('%s', d), '%s', mw.Design('g'), 10, 1)[['mean_se']]"
  expected <- c(in_python(d, sprintf(python, "y ~ x2 | x1 ~ instrument", "x1")))
  expect_equal(errors(fixest::feols(y ~ x2 | x1 ~ instrument, d), "x1"), expected, tolerance = 1e-6)
  expect_equal(errors(AER::ivreg(y ~ x1 + x2 | instrument + x2, data = d), "x1"), expected, tolerance = 1e-6)
  expected <- c(in_python(d, sprintf(python, "y ~ i(period, ref=0)", "period")))
  expect_equal(errors(fixest::feols(y ~ i(period, ref = 0), d), "period"), expected, tolerance = 1e-6)
  expect_equal(errors(lm(y ~ factor(period), d), "period"), expected, tolerance = 1e-6)
})
