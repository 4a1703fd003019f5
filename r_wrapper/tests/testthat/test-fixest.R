# Under method = "cgm", everything must be what fixest's own clustered summary gives.

by_g <- mw_design(~g, method = "cgm", hessian = "expected")
jackknife <- mw_design(~g, small_sample = "jackknife")

fixest_calls <- alist(
  ols = fixest::feols(y ~ x1 + x2, d),
  effects = fixest::feols(y ~ x1 + x2 | g + t, d, weights = ~w),
  iv = fixest::feols(y ~ x2 | g + t | x1 ~ instrument, d),
  bare_iv = fixest::feols(y ~ 1 | g + t | x1 ~ instrument, d),
  weighted_iv = fixest::feols(y ~ x2 | x1 ~ instrument, d, weights = ~w),
  overidentified = fixest::feols(y ~ x2 | t | x1 ~ instrument + second, d),
  two_endogenous = fixest::feols(y ~ z | t | x1 + x3 ~ instrument + second, d),
  poisson = fixest::fepois(count ~ x1 + x2 | t, d),
  logit = fixest::feglm(binary ~ x1 + x2 | t, d, binomial()),
  probit = fixest::feglm(binary ~ x1 + x2, d, binomial("probit"), glm.tol = 1e-12)
)

with_vcov <- function(call, vcov, d, ...) {
  call[c("vcov", ...names())] <- list(vcov, ...)
  eval(call, list(d = d))
}

numbers <- function(x) unname(rapply(list(unclass(x)), as.double, c("numeric", "integer", "matrix")))

every_fitstat <- function(fit) {
  types <- grep(".", fixest::fitstat(give_types = TRUE)$types, fixed = TRUE, invert = TRUE, value = TRUE)
  one <- function(type) tryCatch(numbers(suppressWarnings(fixest::fitstat(fit, type))), error = function(error) "error")
  sapply(types, one, simplify = FALSE)
}

# fixest's own clustered Kleibergen-Paap statistic fails if there is a control.
expect_same_fitstats <- function(ours, own) {
  expected <- Filter(is.numeric, every_fitstat(own))
  testthat::expect_gt(length(expected), 10)
  testthat::expect_equal(every_fitstat(ours)[names(expected)], expected, tolerance = 1e-4)
}

for (name in names(fixest_calls)) {
  test_that(paste("every statistic is fixest's own after", name), {
    skip_without_fixest()
    d <- iv_data()
    fit <- eval(fixest_calls[[name]])
    pairs <- quietly(list(
      list(mw_summary(fit, by_g), summary(fit, vcov = ~g)),
      list(summary(fit, vcov = by_g), summary(fit, vcov = ~g)),
      list(with_vcov(fixest_calls[[name]], by_g, d), with_vcov(fixest_calls[[name]], ~g, d))
    ))
    for (pair in pairs) {
      ours <- pair[[1]]
      own <- pair[[2]]
      expect_same_fitstats(ours, own)
      generics <- list(
        coef, vcov, nobs, logLik, AIC, BIC, deviance, sigma, fitted, residuals, predict, weights, df.residual,
        model.matrix, sandwich::estfun, sandwich::bread, fixest::se, fixest::tstat, fixest::r2,
        function(x) fixest::wald(x, print = FALSE), function(x) vcov(x, "hetero"),
        function(x) fixest::coeftable(summary(x, vcov = ~h)), function(x) confint(x, cluster = ~h),
        function(x) fixest::se(summary(x, ssc = fixest::ssc(K.adj = FALSE))),
        function(x) sapply(c("k", "resid", "t"), fixest::degrees_freedom, x = x)
      )
      for (generic in generics) expect_equal(numbers(quietly(generic(ours))), numbers(generic(own)), tolerance = 1e-4)
      expect_identical(ours$family$family, own$family$family)
      expect_identical(capture.output(print(ours))[1:2], capture.output(print(own))[1:2])
      expect_equal(log(numbers(fixest::pvalue(ours))), numbers(log(2 * pt(-abs(fixest::tstat(ours)), 39))))
      if (name == "iv") {
        expect_same_fitstats(summary(ours, stage = 1), summary(own, stage = 1))
        expect_equal(fixest::se(summary(ours, stage = 1:2)), fixest::se(summary(own, stage = 1:2)))
      }
    }
  })
}

test_that("the Kleibergen-Paap statistic uses the design's first stages", {
  skip_without_fixest()
  d <- iv_data()
  rank_test <- function(x) fixest::fitstat(x, "kpr")$kpr$stat * nobs(x) / fixest::degrees_freedom(x, "resid", stage = 1)
  for (design in list(mixed, jackknife)) {
    summarised <- mw_summary(eval(fixest_calls$weighted_iv), design)
    first <- fixest::feols(x1 ~ instrument + x2, d, weights = ~w, vcov = design)
    expect_equal(c(rank_test(summarised)), fixest::tstat(first)[["instrument"]]^2)
  }

  # With two of each, it tests the weakest combination of the instruments for the weakest of the regressors.
  net <- function(columns) residuals(lm(as.matrix(d[columns]) ~ z + factor(t), d))
  instruments <- net(c("instrument", "second"))
  stages <- lm(net(c("x1", "x3")) ~ 0 + instruments)
  roots <- list(chol(crossprod(instruments)), chol(crossprod(residuals(stages))))
  weakest <- svd(roots[[1]] %*% coef(stages) %*% solve(roots[[2]]))
  rows <- instruments %*% solve(roots[[1]], weakest$u[, 2]) * residuals(stages) %*% solve(roots[[2]], weakest$v[, 2])
  summarised <- mw_summary(eval(fixest_calls$two_endogenous), mw_design(~g, small_sample = "none"))
  expect_equal(c(rank_test(summarised)), weakest$d[2]^2 / sum(rowsum(rows, d$g)^2) / 2)
})

test_that("another variance leaves nothing of the design behind", {
  skip_without_fixest()
  d <- iv_data()
  for (name in c("iv", "logit")) {
    fit <- eval(fixest_calls[[name]])
    switched <- summary(mw_summary(fit, jackknife), vcov = ~h)
    expect_identical(class(switched), "fixest")
    expect_equal(switched$coeftable, summary(fit, vcov = ~h)$coeftable)
    expect_equal(every_fitstat(switched), every_fitstat(summary(fit, vcov = ~h)))
    expect_equal(summary(mw_summary(fit, jackknife), vcov = two_way)$coeftable, mw_summary(fit, two_way)$coeftable)
  }
})

for (family in c("gaussian", "poisson")) {
  test_that(paste("each coefficient's df reach every report of a", family, "fit"), {
    skip_without_fixest()
    d <- transform(iv_data(), period = pmin(g %/% 4, 2) * (t > 6))
    call <- quote(fixest::fepois(count ~ i(period, ref = 0) + x2 | t, d))
    if (family == "gaussian") call[[1]] <- quote(fixest::feols)
    fit <- eval(call)
    variance <- mw_vcov(fit, jackknife)
    dfs <- attr(variance, "dfs")
    expect_gt(max(dfs) / min(dfs), 2)
    se <- sqrt(diag(variance))
    upper <- unname(coef(fit) + qt(0.95, dfs) * se)
    plotted <- function(model, draw, ...) draw(model, ..., ci_level = 0.9, only.params = TRUE)$prms$ci_high
    routes <- list(list(mw_summary(fit, jackknife)), list(with_vcov(call, jackknife, d)), list(fit, vcov = jackknife))
    for (given in routes) {
      run <- function(f, ...) if (length(given) == 1) f(given[[1]], ...) else f(fit, vcov = jackknife, ...)
      expect_equal(log(numbers(run(fixest::pvalue))), numbers(log(2 * pt(-abs(coef(fit) / se), dfs))))
      expect_equal(run(confint, level = 0.9)[, 2], upper)
      expect_equal(run(confint, parm = "x2", level = 0.9, coef.col = TRUE)[, 3], upper[3])
      expect_equal(run(plotted, fixest::coefplot), upper)
      expect_equal(run(plotted, fixest::iplot), c(0, upper[1:2]))
      table <- toString(fixest::etable(given[[1]], vcov = given$vcov, coefstat = "confint", ci = 0.9, digits = "r4"))
      for (end in sprintf("%.4f]", upper)) expect_match(table, end, fixed = TRUE)
      expect_output(print(run(summary)), paste0("jackknife; df .*Degrees of freedom:.*", round(dfs[[3]], 1)))
      hotelling <- mw_wald(fit, names(se)[1:2], design = jackknife)
      expect_equal(run(fixest::wald, keep = "period", print = FALSE)[1:4], as.list(hotelling))
      expect_equal(run(fixest::fitstat, type = "wald")$wald$p, mw_wald(fit, design = jackknife)$p)
    }
    expect_equal(plotted(mw_summary(fit, jackknife), fixest::coefplot, df.t = 5), unname(coef(fit) + qt(0.95, 5) * se))
  })
}

test_that("several models stay what summary() would return", {
  skip_without_fixest()
  d <- iv_data()
  calls <- alist(
    fixest::feols(y ~ x1 | t, d, fsplit = ~side),
    fixest::feols(c(y, count) ~ csw(x1, x2) | sw(t, h), d),
    fixest::feols(c(y, count) ~ x2 | t | x1 ~ instrument, d, split = ~side),
    fixest::fepois(count ~ sw0(x1, x2) | t, d)
  )
  for (call in calls) {
    fits <- eval(call)
    own <- summary(fits, vcov = ~g)
    for (ours in quietly(list(mw_summary(fits, by_g), summary(fits, vcov = by_g), with_vcov(call, by_g, d)))) {
      expect_s3_class(ours, "fixest_multi")
      expect_identical(fixest::models(ours), fixest::models(own))
      expect_equal(fixest::se(ours), fixest::se(own), tolerance = 1e-4)
      expect_equal(dim(confint(ours)), dim(confint(own)))
      expect_output(print(summary(ours, "short")), "CGM|mixed")
    }
  }
  fits <- eval(calls[[3]])
  first <- quietly(mw_summary(fits, by_g, stage = 1))
  expect_equal(fixest::se(first[sample = 1]), fixest::se(summary(fits, vcov = ~g, stage = 1)[sample = 1]))
  fits <- eval(calls[[1]])
  expect_equal(confint(quietly(mw_summary(fits, by_g))), confint(fits, vcov = ~g), ignore_attr = TRUE)
})

test_that("a summary works in a list, and in a session that has not loaded the package", {
  skip_without_fixest()
  d <- iv_data()
  models <- lapply(fixest_calls[c("iv", "logit")], function(call) mw_summary(eval(call), jackknife))
  expect_named(fixest::etable(c(models, ols = list(eval(fixest_calls$ols)))), c("", "iv", "logit", "ols"))
  expect_equal(unique(fixest::coefplot(models, only.params = TRUE)$prms$id), 1:2)
  path <- withr::local_tempfile()
  saveRDS(models, path)
  code <- sprintf("library(fixest); m <- readRDS('%s'); cat(confint(m$logit)[1, 2], ncol(etable(m)))", path)
  expect_match(run_r(code, RETICULATE_PYTHON = "none"), paste(format(confint(models$logit)[1, 2]), 3), all = FALSE)
})

test_that("tables name every dimension with its own count", {
  skip_without_fixest()
  d <- transform(iv_data(), firm_id = g)
  fit <- fixest::feols(y ~ x1, d)
  note <- function(models, vcov = NULL, row = FALSE) {
    table <- quietly(fixest::etable(models, vcov = vcov, se.row = row, tex = TRUE))
    grep("standard-errors|Standard-Errors", table, value = TRUE)
  }
  design <- mw_design(assignment = ~ firm_id + time(t, 1), small_sample = "min")
  expect_match(note(fit, vcov = design), "Design: firm\\_id [40], time[t, 1] [12]; df 11 standard", fixed = TRUE)
  expect_match(note(list(fit, fit), vcov = two_way), "Design: g [40], h [30]; df 29 standard", fixed = TRUE)
  samples <- fixest::feols(y ~ x1, d, fsplit = ~side, vcov = two_way)
  expect_match(note(samples), "Design: g, h standard", fixed = TRUE)
  expect_match(toString(fixest::etable(samples)), "g (20), h (30); df 19", fixed = TRUE)
  rows <- note(fit, vcov = list("hetero", two_way, jackknife), row = TRUE)
  expect_match(rows, "Heteroskedasticity-robust +& Design: g, h +& Design: g; jackknife")
  expect_match(note(fit, vcov = list(Mine = two_way)), "{Mine standard", fixed = TRUE)
})

test_that("a fit's ssc is followed however it was given", {
  skip_without_fixest()
  d <- iv_data()
  none <- fixest::ssc(K.adj = FALSE, G.adj = FALSE)
  for (call in fixest_calls[c("effects", "iv")]) {
    fit <- eval(call)
    expected <- numbers(vcov(fit, vcov = ~g, ssc = none))
    fits <- list(
      with_vcov(call, ~g, d, ssc = none), with_vcov(call, ~ g + ssc(K.adj = FALSE, G.adj = FALSE), d),
      with_vcov(call, fixest::vcov_cluster("g", ssc = none), d), summary(fit, ssc = none),
      summary(fit, vcov = cluster ~ h + ssc(K.adj = FALSE, G.adj = FALSE)), with_vcov(call, by_g, d, ssc = none)
    )
    for (given in fits) {
      expect_equal(numbers(mw_vcov(given, by_g)), expected)
      expect_equal(numbers(mw_vcov(mw_summary(given, two_way), by_g)), expected)
    }
    expect_equal(numbers(vcov(fit, vcov = by_g, ssc = none)), expected)
    expect_equal(numbers(vcov(summary(fit, vcov = function(x) mw_vcov(x, by_g), ssc = none))), expected)
    expect_equal(numbers(vcov(mw_summary(fit, by_g), ssc = none)), expected)
  }
  first <- function(x) numbers(vcov(summary(x, stage = 1)))
  expect_equal(first(mw_summary(fits[[2]], by_g)), first(fits[[1]]))
})

test_that("sunab and its aggregates follow the design", {
  skip_without_fixest()
  data("base_stagg", package = "fixest", envir = environment())
  d <- transform(base_stagg, g = id, w = 1 + id %% 3)
  call <- quote(fixest::feols(y ~ x1 + sunab(year_treated, year) | id + year, d, weights = ~w))
  fit <- eval(call)
  own <- summary(fit, vcov = ~g)
  for (ours in quietly(list(mw_summary(fit, by_g), with_vcov(call, by_g, d)))) {
    expect_equal(numbers(ours$coeftable), numbers(own$coeftable), tolerance = 1e-6)
    for (agg in list("att", "cohort", FALSE)) {
      limits <- function(x) numbers(confint(summary(x, agg = agg)))
      expect_equal(limits(ours), limits(own), tolerance = 1e-6)
    }
    expect_equal(numbers(aggregate(ours, "att")), numbers(aggregate(own, "att")), tolerance = 1e-6)
    plotted <- function(x) fixest::iplot(x, only.params = TRUE)$prms
    expect_equal(plotted(ours), plotted(own), tolerance = 1e-6)
  }

  calibrated <- quietly(mw_summary(fit, jackknife))
  treated <- d[d$year >= d$year_treated, ]
  shares <- tapply(treated$w, with(treated, sprintf("`year::%d:cohort::%d`", year - year_treated, year_treated)), sum)
  att <- mw_lincom(calibrated, c(ATT = paste(shares / sum(shares), "*", names(shares), collapse = " + ")))
  expect_equal(numbers(aggregate(calibrated, "att")), numbers(att[1:4]))
  expect_equal(numbers(confint(summary(calibrated, agg = "att"))["ATT", ]), numbers(confint(att)))
  expect_equal(quietly(mw_summary(fit, jackknife, agg = "att"))$coeftable, summary(calibrated, agg = "att")$coeftable)
  drawn <- fixest::iplot(summary(calibrated, agg = "att"), only.params = TRUE)$prms
  expect_equal(drawn$ci_high[!drawn$is_ref], confint(calibrated)[-1, 2])
  stored <- unserialize(serialize(calibrated, NULL))
  expect_identical(fixest::etable(stored), `names<-`(fixest::etable(calibrated), c("", "stored")))
  expect_error(summary(stored, agg = "att"), "from the fit again")
})

test_that("a design serves lean fits and fits made inside functions", {
  skip_without_fixest()
  d <- iv_data()
  for (call in fixest_calls[c("effects", "iv", "poisson")]) {
    lean <- with_vcov(call, jackknife, d, lean = TRUE)
    expect_equal(confint(lean), confint(mw_summary(eval(call), jackknife)))
  }
  formula <- y ~ x2 | t | x1 ~ instrument
  inside <- function(rows, vcov) fixest::feols(formula, rows, vcov = vcov)
  expect_equal(numbers(fixest::se(inside(d[-1:-50, ], by_g))), numbers(fixest::se(inside(d[-1:-50, ], ~g))))
  expect_error(fixest::feols(y ~ x1, d, vcov = mw_design(~knd)), "Did you mean 'kind'")
})

test_that("modelsummary, marginaleffects and broom show the right df", {
  skip_without_fixest()
  for (package in c("broom", "marginaleffects", "modelsummary")) skip_if_not_installed(package)
  d <- iv_data()
  logit <- mw_summary(fixest::feglm(binary ~ x1 + x2, d, binomial()), jackknife)
  models <- list(logit, mw_summary(lm(y ~ x1 + x2, d), jackknife), mw_ape(logit, ~ x1 + x2, jackknife))
  for (model in models) {
    shown <- modelsummary::get_estimates(model, conf_level = 0.9)
    tidied <- broom::tidy(model, conf.int = TRUE, conf.level = 0.9)
    expect_equal(shown$conf.high, confint(model, level = 0.9)[, 2], ignore_attr = TRUE)
    expect_equal(log(shown$p.value), log(2 * pt(-abs(shown$statistic), attr(vcov(model), "dfs"))), ignore_attr = TRUE)
    expect_equal(numbers(tidied[c("p.value", "conf.high")]), numbers(shown[c("p.value", "conf.high")]))
  }
  table <- modelsummary::modelsummary(models, "data.frame", statistic = "conf.int", exponentiate = 1:3 == 1)
  expect_match(table[table$term == "x1", 4][2], sprintf("%.3f]", exp(confint(logit)["x1", 2])), fixed = TRUE)
  expect_match(unlist(table[table$term == "Std.Errors", 4:6]), "Design: g .*jackknife")
  expect_identical(unname(unlist(table[table$term == "Num.Obs.", 4:6])), rep("900", 3))

  # marginaleffects 0.32 takes this from R 4.4.
  withr::local_environment(list2env(list(`%||%` = `%||%`)), name = "mwinfer test", warn.conflicts = FALSE)
  fit <- fixest::feols(y ~ x1 + x2, d, vcov = two_way)
  slopes <- marginaleffects::avg_slopes(fit, variables = "x2", df = fixest::degrees_freedom(fit, "t"))
  expect_equal(slopes$conf.high, confint(fit)["x2", 2], tolerance = 1e-5)
  plain <- lm(y ~ x1 + x2, d)
  variance <- mw_vcov(plain, two_way)
  slopes <- marginaleffects::avg_slopes(plain, variables = "x2", vcov = variance, df = attr(variance, "df"))
  expect_equal(slopes$conf.high, confint(fit)["x2", 2], tolerance = 1e-5)
})

test_that("a user's own function keeps what it returns", {
  skip_without_fixest()
  d <- example_data()
  iv <- fixest::feols(y ~ 1 | t | x1 ~ instrument, d)
  wider <- function(x) 4 * mw_vcov(x, by_g)
  first_f <- function(vcov) fixest::fitstat(summary(iv, vcov = vcov), "ivwald")[[1]]$stat
  expect_equal(first_f(wider), first_f(by_g) / 4)
  expect_equal(first_f(function(x) mw_vcov(x, by_g)), first_f(by_g))
  fit <- fixest::feols(y ~ x1 | t, d)
  expect_no_match(attr(summary(fit, vcov = wider)$cov.scaled, "vcov_type"), "CGM:")
  fewer <- fixest::coeftable(summary(fit, vcov = function(x) structure(mw_vcov(x, by_g), df.t = 5)))
  expect_equal(fewer[, 4], 2 * pt(-abs(fewer[, 3]), 5))
  poisson <- fixest::coeftable(summary(fixest::fepois(count ~ x2 | t, d), vcov = function(x) mw_vcov(x, by_g)))
  expect_equal(log(poisson[, 4]), log(2 * pnorm(-abs(poisson[, 3]))))
})

test_that("etable and predict follow a design and their own ssc", {
  skip_without_fixest()
  d <- example_data()
  fit <- fixest::feols(y ~ x1 + x2, d)
  plain <- fixest::ssc(K.adj = FALSE, G.adj = FALSE)
  errors <- function(vcov) fixest::etable(fit, vcov = vcov, ssc = plain, digits = 6)[3:5, 2]
  expect_equal(errors(by_g), errors(~g))
  predicted <- function(vcov) predict(fit, d[1:3, ], interval = "confidence", vcov = vcov, ssc = plain)
  expect_equal(expect_no_warning(predicted(by_g)), predicted(~g))
})

test_that("constants in the formula and built-up endogenous terms are accepted", {
  skip_without_fixest()
  d <- transform(fixest::base_stagg, z = x1 + sin(id * year), g = id, y2 = y + x1, f = factor(id %% 3))
  degree <- 2
  formulas <- list(
    y ~ sunab(year_treated, year, ref.p = c(.F, -1)) | id + year, y ~ poly(x1, degree) | year,
    y ~ 1 | year | x1 + x1:treated ~ z + z:treated, y ~ 1 | year | i(f, x1) ~ i(f, z),
    y ~ 1 | year | poly(x1, 2) ~ poly(z, 2)
  )
  for (formula in formulas) {
    expect_equal(numbers(quietly(fixest::se(fixest::feols(formula, d, vcov = by_g)))),
                 numbers(fixest::se(fixest::feols(formula, d, vcov = ~g))))
  }
  several <- c(y, y2) ~ sunab(year_treated, year) | id + year
  found <- quietly(fixest::feols(several, d, vcov = jackknife))
  alone <- quietly(fixest::feols(y ~ sunab(year_treated, year) | id + year, d, vcov = jackknife))
  expect_equal(fixest::se(found[[1]]), fixest::se(alone))
  overall <- summary(alone, agg = "att")
  expect_match(toString(fixest::etable(overall)), sprintf("; df %.1f", row_dfs(overall)), fixed = TRUE)
})

test_that("several summaries can be indexed by name", {
  skip_without_fixest()
  d <- example_data()
  several <- mw_summary(fixest::feols(c(y, count) ~ x1, d), by_g)
  expect_equal(several[["lhs: count"]], several[[2]])
  expect_equal(several$`lhs: count`, several[[2]])
  expect_equal(several["lhs: count"][[1]], several[[2]])
  expect_equal(fixest::se(several[lhs = "count"][[1]]), fixest::se(several[[2]]))
  expect_equal(ncol(fixest::etable(several)), 3)
})

test_that("mw_wald follows the names on its restrictions", {
  skip_without_fixest()
  d <- example_data()
  found <- mw_summary(fixest::feols(y ~ x1 + x2 | t, d), by_g)
  expect_equal(mw_wald(found, cbind(x2 = 1, x1 = 0)), mw_wald(found, "x2"))
  expect_equal(mw_wald(found, c(x2 = 1)), mw_wald(found, "x2"))
  expect_equal(mw_wald(found, c("x1", "x2"), c(x2 = 0, x1 = 1)), mw_wald(found, c("x1", "x2"), c(1, 0)))
  expect_error(mw_wald(found, "x1", c(x2 = 1)), "names of `q`")
  expect_error(mw_wald(found, cbind(a = 1, b = 0)), "named after")
})

test_that("absorbed slopes within the clusters give the jackknife and CR2 of their dummies", {
  skip_without_fixest()
  d <- transform(iv_data(), year = 2000 + t, county = 2 * g + h %% 2)
  fit <- function(formula, estimator) estimator(formula, d, weights = ~w, fixef.tol = 1e-9, notes = FALSE)
  cases <- list(
    list(y ~ x1 + x2 | t + g[year], y ~ x1 + x2 + i(g, t) | t + g, fixest::feols),
    list(y ~ x1 + x2 | g[year, z], y ~ x1 + x2 + i(g, t) + i(g, z) | g, fixest::feols),
    list(y ~ x1 + x2 | h + county + g[[z]] + t, y ~ x1 + x2 + i(g, z) | h + county + t, fixest::feols),
    list(y ~ x2 | t + g[z] | x1 ~ instrument, y ~ x2 + i(g, z) | t + g | x1 ~ instrument, fixest::feols),
    list(count ~ x1 + x2 | t + g[z], count ~ x1 + x2 + i(g, z) | t + g, fixest::fepois)
  )
  for (case in cases) {
    absorbed <- fit(case[[1]], case[[3]])
    # Beside a slope without its own effect, fixest misses that the counties are nested.
    own <- if ("county" %in% absorbed$fixef_vars) fit(case[[2]], case[[3]]) else absorbed
    kept <- names(coef(absorbed))
    expect_same_matrix(quietly(mw_vcov(absorbed, by_g)), vcov(own, ~g)[kept, kept], 1e-6)
    for (step in c("jackknife", "cr2")) {
      design <- mw_design(~g, small_sample = step)
      found <- quietly(mw_summary(absorbed, design))$coeftable
      expected <- quietly(mw_summary(fit(case[[2]], case[[3]]), design))$coeftable
      expect_equal(found[, 2:3], expected[rownames(found), 2:3], tolerance = 1e-4)
      expect_equal(log(found[, 4]), log(expected[rownames(found), 4]), tolerance = 1e-3)
    }
  }
  expect_error(mw_vcov(absorbed, mw_design(~h, small_sample = "jackknife")), "slopes 'g[z]'", fixed = TRUE)
})
