#' Tests that do not rest on large samples
#'
#' `mw_randomization_test()` swaps the treatment between units as the design says, and fits the model again. It is
#' the one method that is valid with one or two treated clusters. `mw_wild_test()` is the wild cluster bootstrap of a
#' linear model, with the null imposed. A seed gives the same draws whatever the row order, and the same as in Python.
#'
#' @inheritParams mw_check_coverage
#' @param treatment The regressor to swap, or several that move together.
#' @param reps The number of draws, at most ten million. If there are no more possible ones, all are used.
#' @param null The effect under the null hypothesis. Logit, probit and Poisson fits take only 0.
#' @param coefficient The coefficient to test. The randomization test needs it only if the treatment has several.
#'   The wild bootstrap also takes a sum, as [mw_lincom()] does.
#' @param time The column of periods, if the treatment varies within clusters. By default it is found among the
#'   model's fixed effects and regressors.
#' @param assign A function of the data that returns a new treatment for each row, in place of the swaps.
#' @param weights `"rademacher"` or `"webb"`. By default Webb's six points below 12 clusters.
#' @return A list with the `estimate`, the t `statistic`, the `pvalue`, and the statistics of the `draws`. `confint()`
#'   inverts the test, and `plot()` draws it. [mw_explain()] and broom's `tidy()` and `glance()` work too.
#' @examplesIf mw_available()
#' chicks <- transform(ChickWeight, richer = Diet == 3)
#' fit <- lm(weight ~ richer + Time, chicks)
#' design <- mw_design(assignment = ~Chick)
#' test <- mw_randomization_test(fit, ~richer, design, reps = 199, seed = 1)
#' test
#' plot(test)
#' confint(mw_wild_test(fit, "richer", design, reps = 999, seed = 1), level = 0.9)
#' @export
mw_randomization_test <- function(fit, treatment, design, reps = 1999, seed = NULL, null = 0, coefficient = NULL,
                                  time = NULL, assign = NULL, alpha = 0.05, progress = interactive(), data = NULL,
                                  reweight = NULL) {
  options <- list(
    treatment = column_names(treatment, "treatment"), null = null, coefficient = coefficient,
    time = one_column(time, "time"), assign = !is.null(assign), alpha = alpha
  )
  reply <- ask_with_draws("randomization_test", fit, design, data, options, reps, seed, assign, progress, reweight)
  new_test(reply, alpha)
}

#' @rdname mw_randomization_test
#' @export
mw_wild_test <- function(fit, coefficient, design, reps = 9999, seed = NULL, null = 0, weights = NULL, alpha = 0.05,
                         progress = interactive(), data = NULL) {
  if (inherits(coefficient, "formula")) coefficient <- one_column(coefficient, "coefficient")
  options <- list(coefficient = coefficient, null = null, weights = weights, alpha = alpha)
  new_test(ask_with_draws("wild_test", fit, design, data, options, reps, seed, NULL, progress), alpha)
}

new_test <- function(reply, alpha) {
  statistics <- ifelse(abs(reply$statistics) >= 1e300, reply$statistics * Inf, reply$statistics)
  structure(
    c(
      reply[c("name", "estimate", "null", "pvalue", "reps", "enumerated", "seed", "label", "warnings")],
      list(statistic = statistics[1], draws = statistics[-1])
    ),
    class = "mw_test", explanation = reply$explanation, heading = reply$heading, level = 1 - alpha,
    interval = as_interval(reply$interval), curve = reply$curve, state = reply$state
  )
}

# JSON has no infinity.
as_interval <- function(ends) if (!is.null(ends)) ifelse(is.na(ends), c(-Inf, Inf), ends)

#' @export
confint.mw_test <- function(object, parm, level = 0.95, ...) {
  ends <- attr(object, "interval") %||% abort("An interval needs a linear model. Use the p-value.")
  if (!isTRUE(all.equal(level, attr(object, "level")))) {
    ends <- as_interval(ask_engine("interval", list(), list(state = attr(object, "state"), alpha = 1 - level))$interval)
  }
  matrix(ends, 1, dimnames = list(object$name, percent_names(level)))
}

#' @export
print.mw_test <- function(x, ...) {
  table <- cbind(Estimate = x$estimate, `t value` = x$statistic, `Pr(>|t|)` = x$pvalue)
  if (!is.null(attr(x, "interval"))) table <- cbind(table, stats::confint(x, level = attr(x, "level")))
  writeLines(c(x$label, attr(x, "heading")))
  print(`rownames<-`(table, x$name), digits = 4)
  invisible(x)
}
