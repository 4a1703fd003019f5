# What a table shows is what the tests after it see, and both releases' programs can use it.
staggered <- function() {
  year <- rep(1:8, 60)
  id <- rep(1:60, each = 8)
  start <- rep(c(3, 6, 1000), each = 20)[id]
  data.frame(year, id, start, y = (year >= start) * ifelse(start == 3, 4, 1) + sin(id * year * 7), x = cos(id + year^2))
}
jackknife <- mw_design(~id, small_sample = "jackknife")

test_that("aggregates are weighted by the fit's own rows, or refused", {
  skip_without_fixest()
  current <- staggered()
  fit <- fixest::feols(y ~ sunab(start, year) | id + year, current)
  expected <- mw_summary(fit, jackknife, agg = "att")$coeftable["ATT", ]
  looked_up <- mw_summary(fit, jackknife)
  current <- current[current$id > 15, ]
  given <- mw_summary(fit, jackknife, data = staggered())
  expect_equal(mw_summary(fit, jackknife, data = staggered(), agg = "att")$coeftable["ATT", ], expected)
  expect_equal(aggregate(given, "att")["ATT", ], expected)
  expect_error(aggregate(looked_up, "att"), "no longer match")
  expect_equal(mw_lincom(looked_up, "`year::1`")$Estimate, coef(looked_up)[["year::1"]])
  plain <- aggregate(given, "att", vcov = mw_design(~id))["ATT", 2]
  expect_equal(plain, mw_summary(fit, mw_design(~id), staggered(), agg = "att")$coeftable["ATT", 2])
})

test_that("aggregates of any terms refuse data that have changed", {
  skip_without_fixest()
  current <- transform(staggered(), early = 1 * (start == 3))
  table <- mw_summary(fixest::feols(y ~ i(year, early, 1) | id + year, current), mw_design(~id))
  current$early[current$year > 6 & current$id < 9] <- 0
  expect_error(aggregate(table, c(after = "year::[3-8]")), "no longer match")
})

test_that("sums, functions and tests see the coefficients that a sunab table shows", {
  skip_without_fixest()
  fit <- fixest::feols(y ~ x + sunab(start, year) | id + year, staggered())
  for (design in list(mw_design(~id), jackknife)) {
    table <- mw_summary(fit, design)
    one <- mw_lincom(table, "`year::1`")
    expect_equal(unlist(one[1:4]), table$coeftable["year::1", ], ignore_attr = TRUE)
    halves <- mw_lincom(table, "0.5*`year::1:cohort::3` + 0.5*`year::1:cohort::6`")
    expect_equal(unlist(halves), unlist(one))
    expect_equal(unlist(mw_lincom(fit, "`year::1`", design)), unlist(one))
    expect_equal(mw_wald(table, "year::1")$p, one[["Pr(>|t|)"]])
    expect_equal(mw_wald(table, 1 * (names(coef(table)) == "year::1"))$p, one[["Pr(>|t|)"]])
    expect_equal(mw_wald(table)$df1, length(coef(table)))
    after <- function(b) mean(b[grepl("^year::[0-9]", names(b))])
    expect_equal(mw_nlcom(table, after)$Estimate, after(coef(table)))
    behind <- function(b) b[["year::1:cohort::3"]]
    expect_equal(mw_nlcom(table, behind)$Estimate, behind(fit$coefficients))
    by_pattern <- function(b) sum(b[grepl("cohort::3$", names(b))]) - b[["x"]]
    expect_equal(mw_nlcom(table, by_pattern)$Estimate, by_pattern(fit$coefficients))
    all_but_one <- function(b) mean(b[grepl("^year::[0-9]", names(b)) & !grepl("cohort::3$", names(b))])
    expect_equal(mw_nlcom(table, all_but_one)$Estimate, all_but_one(fit$coefficients))
    expect_equal(mw_nlcom(table, function(b) b[[6]])$Estimate, coef(table)[[6]])
    att <- summary(table, agg = "att")
    expect_equal(mw_lincom(att, "ATT")[["Std. Error"]], att$coeftable["ATT", 2])
    expect_equal(mw_lincom(summary(fit, agg = "att"), "ATT", design)[["Std. Error"]], att$coeftable["ATT", 2])
  }
  expect_error(mw_nlcom(table, function(b) b["X"]), "returns NA")
  fit <- fixest::feols(y ~ sunab(year_treated, year) | id + year, fixest::base_stagg)
  expect_error(mw_randomization_test(fit, ~year_treated, mw_design(~id), 19, 1), "terms are then not the fit's")
})

test_that("a pattern that fits both a sunab table and the terms behind it is not guessed at", {
  skip_without_fixest()
  table <- mw_summary(fixest::feols(y ~ x + sunab(start, year) | id + year, staggered()), mw_design(~id))
  matching <- function(pattern) function(b) sum(b[grep(pattern, names(b))])
  for (pattern in c("::[2-4]$", "::[0-3]", "::3$")) expect_error(mw_nlcom(table, matching(pattern)), "matches both")
  for (pattern in c("^year::[0-3]$", "year::[2-4]")) {
    expect_equal(mw_nlcom(table, matching(pattern))$Estimate, matching(pattern)(coef(table)))
  }
  expect_error(mw_nlcom(table, function(b) matching("1:cohort")(b) - b[["year::0"]]), "reads both")
  gap <- function(b) matching("^year::[1-9]")(b[!grepl("cohort", names(b))]) - b[["year::0"]]
  expect_equal(mw_nlcom(table, gap)$Estimate, gap(coef(table)))
  cohorts <- summary(table, agg = "cohort")
  gap <- function(b) matching("cohort::6")(b) - b[["cohort::3"]]
  expect_equal(mw_nlcom(cohorts, gap)$Estimate, gap(coef(cohorts)))
})

test_that("no part of a function of sunab's terms counts as zero for being in the other set", {
  skip_without_fixest()
  fit <- fixest::feols(y ~ cohort_size + sunab(start, year) | id + year, transform(staggered(), cohort_size = x))
  table <- mw_summary(fit, mw_design(~id))
  matching <- function(b, pattern) b[grep(pattern, names(b))]
  mixed <- list(
    function(b) sum(matching(b, "1:cohort")) - b[["year::0"]],
    function(b) sum(matching(b, "cohort::3")) - sum(matching(b, "^year::0$")),
    function(b) mean(matching(b, "cohort::3")) - sum(matching(b, "^year::0$"))
  )
  for (fun in mixed) expect_error(mw_nlcom(table, fun), "reads both")
  behind <- list(
    function(b) sum(matching(b, "year::0:cohort")) - b[[5]],
    function(b) mean(matching(b, "cohort::3")) - mean(matching(b, "year::0"))
  )
  for (fun in behind) expect_equal(mw_nlcom(table, fun)$Estimate, fun(fit$coefficients))
})

test_that("names in backticks are summed as they are printed", {
  skip_without_engine()
  d <- example_data()
  d[["rel_-2"]] <- d$x1
  fit <- lm(y ~ `rel_-2` * x2, d)
  expect_equal(unname(coef(mw_lincom(fit, "`rel_-2` + `rel_-2`:x2 + x2", mw_design(~g)))), sum(coef(fit)[-1]))
  skip_without_fixest()
  fit <- fixest::feols(y ~ x2 | t | `rel_-2` ~ instrument, d)
  expect_same_matrix(mw_vcov(fit, mw_design(~g)), vcov(fit, ~g))
})

test_that("each prediction has the interval of its own sum", {
  skip_without_fixest()
  d <- transform(staggered(), few = 1 * (id < 5))
  new <- data.frame(few = c(1, 0, NA, 1), x = c(2, 0, 0, 2))
  for (step in c("cr2", "jackknife", "min")) {
    design <- mw_design(~id, small_sample = step)
    table <- quietly(fixest::feols(y ~ few + x, d, vcov = design))
    sums <- confint(mw_lincom(table, c("`(Intercept)` + few + 2*x", "`(Intercept)`")), level = 0.9)
    found <- predict(table, new, interval = "confidence", level = 0.9)
    expect_equal(as.matrix(found[3:4]), sums[c(1, 2, NA, 1), ], ignore_attr = TRUE)
    expect_true(all(predict(table, new[1:2, ], interval = "prediction")$ci_high > found$ci_high[1:2]))
    expect_equal(predict(table, se.fit = TRUE)[1:2, ], predict(table, d[1:2, ], se.fit = TRUE), ignore_attr = TRUE)
  }
  fit <- fixest::feols(y ~ few + x, d)
  expect_equal(predict(table, new, se.fit = TRUE, vcov = ~id), predict(fit, new, se.fit = TRUE, vcov = ~id))
  expect_error(quietly(predict(fit, new, se.fit = TRUE, vcov = jackknife)), "predict\\(mw_summary")
})

test_that("several summaries are both fixest's object and a named list", {
  skip_without_fixest()
  design <- mw_design(~g)
  several <- mw_summary(fixest::feols(c(y, count, z) ~ x1, example_data()), design)
  one <- mw_summary(fixest::feols(w ~ x1, example_data()), design)
  outcomes <- function(models) vapply(as.list(models), function(model) deparse(formula(model)[[2]]), "")
  expect_equal(ncol(fixest::etable(list(several, one))), 5)
  expect_equal(ncol(fixest::etable(list(several[2:3], several[lhs = "y"]))), 4)
  changes <- list(
    function(x) `[[<-`(x, 1, value = NULL)[1:2], function(x) `$<-`(x, "extra", one)[3:4], function(x) x[-1], rev,
    function(x) x[c(FALSE, TRUE, TRUE)], function(x) `[<-`(x, 2, value = list(one))[2:1], function(x) x[0],
    function(x) stats::setNames(x, c("a", "b", "c"))[2:3], function(x) x[2:3]["lhs: z"], function(x) c(x, list(one)),
    function(x) Filter(function(model) nobs(model) > 0, x), function(x) utils::tail(x, 1), function(x) x[c(1, 1)]
  )
  for (change in changes) expect_equal(outcomes(change(several)), outcomes(change(as.list(several))))
  expect_true(inherits(several, "list"))
})

test_that("an S4 method for fixest fits takes a summary", {
  skip_without_fixest()
  where <- new.env()
  methods::setGeneric("errors_of", function(model) standardGeneric("errors_of"), where = where, package = ".GlobalEnv")
  methods::setMethod("errors_of", "fixest", function(model) fixest::se(model), where = where)
  table <- mw_summary(fixest::feols(y ~ x1, example_data()), mw_design(~g))
  expect_identical(where$errors_of(table), fixest::se(table))
})

test_that("a table tells a sampled dimension from an assigned one", {
  skip_without_fixest()
  fit <- fixest::feols(y ~ x1, example_data())
  designs <- list(mw_design(~g), mw_design(sampling = c(g = 0.9)), mw_design(assignment = ~g, sampling = ~g))
  models <- lapply(designs, mw_summary, fit = fit)
  row <- grep("Standard-Errors", fixest::etable(models, tex = TRUE, se.row = TRUE), value = TRUE)
  expect_match(row, "Design: g +& Design: g \\[sampled 0.9\\] +& Design: g \\[assigned, sampled\\]")
  console <- fixest::etable(models)
  expect_length(unique(unlist(console[console[[1]] == "S.E. type", -1])), 3)
})

test_that("a design works under do.call(), with a decimal comma, and with data that are gone", {
  skip_without_fixest()
  current <- iv_data()
  expected <- fixest::se(fixest::feols(y ~ x1, current, vcov = ~g))
  found <- do.call(fixest::feols, list(y ~ x1, data = current, vcov = mw_design(~g)))
  expect_equal(c(fixest::se(found)), c(expected))
  expect_identical(withr::with_options(list(OutDec = ","), mw_design(~ space(a, b, 0.5)))$cluster, "space(a, b, 0.5)")
  fit <- fixest::feols(y ~ 1 | t | x1 ~ instrument, current)
  expected <- fixest::fitstat(mw_summary(fit, mw_design(~g)), "kpr")$kpr$stat
  rm(current)
  expect_equal(fixest::fitstat(mw_summary(fit, mw_design(~g), iv_data()), "kpr")$kpr$stat, expected)
})
