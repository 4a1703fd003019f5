#' The score test
#'
#' Tests one coefficient with the null imposed, and finds the values that are not rejected. After IV it is Anderson and
#' Rubin's test, which stays valid if the instruments are weak. It takes linear, Poisson, logit and probit fits, and IV
#' with one endogenous regressor. It draws nothing, and takes no small-sample step. A result of [mw_shift_share()], or
#' of [mw_did2s()] with one term, needs no `coefficient` or `design`.
#'
#' @inheritParams mw_ape
#' @param coefficient The coefficient to test, or a sum as in [mw_lincom()]. After IV, the endogenous regressor.
#' @param null Its value under the null hypothesis.
#' @return A list with the `estimate`, the chi-squared `statistic`, its `df` and the `pvalue`. `confint()` gives the
#'   values that are not rejected, with a row for each piece: one for an interval, two for two rays, and none for an
#'   empty set. After Poisson, logit and probit it interpolates, unless `level` is 0.9, 0.95, 0.99 or `1 - alpha`.
#'   `plot()`, [mw_explain()] and broom's `tidy()` and `glance()` work too.
#' @examplesIf mw_available()
#' chicks <- transform(ChickWeight, richer = Diet == 3)
#' test <- mw_score_test(lm(weight ~ richer + Time, chicks), ~richer, mw_design(assignment = ~Chick))
#' test
#' confint(test, level = 0.9)
#' plot(test)
#' @export
mw_score_test <- function(fit, coefficient = NULL, design = NULL, null = 0, alpha = 0.05, data = NULL) {
  if (inherits(coefficient, "formula")) coefficient <- one_column(coefficient, "coefficient")
  if (!is.numeric(null) || length(null) != 1) abort("`null` must be a finite number.")
  reply <- if (inherits(fit, "mw_result")) {
    stored_score(fit, coefficient, design, null, alpha)
  } else {
    ask_about_fit("score_test", fit, design, data, list(coefficient = coefficient, null = null, alpha = alpha))
  }
  structure(
    reply[c("name", "estimate", "null", "statistic", "df", "pvalue", "label", "warnings")],
    class = "mw_score_test", explanation = reply$explanation, heading = reply$heading, level = 1 - alpha,
    set = reply[c("lower", "upper", "shape")], curve = reply$curve, state = reply$state
  )
}

stored_score <- function(result, coefficient, design, null, alpha) {
  if (is.null(attr(result, "score"))) {
    abort("The score test takes a result only from mw_shift_share(), or from mw_did2s() with one term.")
  }
  if (!is.null(design) || !is.null(coefficient) && !identical(coefficient, rownames(result))) {
    abort("A result has its own coefficient and design, so give neither.")
  }
  ask_engine("stored_score", list(), list(state = attr(result, "score"), null = null, alpha = alpha))
}

score_set <- function(test, level) {
  if (isTRUE(all.equal(level, attr(test, "level")))) {
    return(attr(test, "set"))
  }
  ask_engine("score_set", list(), list(state = attr(test, "state"), alpha = 1 - level))
}

# JSON has no infinity.
set_ends <- function(set) {
  infinite <- function(ends, sign) replace(as.double(ends), is.na(ends), sign * Inf)
  cbind(infinite(set$lower, -1), infinite(set$upper, 1))
}

# A row for each piece of the set. An empty one keeps a row, for the test itself.
score_table <- function(test, level) {
  set <- score_set(test, level)
  ends <- if (length(set$lower)) set_ends(set) else cbind(NA_real_, NA_real_)
  data.frame(
    term = test$name, estimate = test$estimate, statistic = test$statistic, df = test$df, p.value = test$pvalue,
    conf.low = ends[, 1], conf.high = ends[, 2], set = set$shape
  )
}

#' @export
confint.mw_score_test <- function(object, parm, level = 0.95, ...) {
  ends <- set_ends(score_set(object, level))
  `dimnames<-`(ends, list(rep(object$name, nrow(ends)), percent_names(level)))
}

#' @export
print.mw_score_test <- function(x, ...) {
  table <- score_table(x, attr(x, "level"))
  names(table) <- c("", "Estimate", "chi2", "df", "Pr(>chi2)", percent_names(attr(x, "level")), "Set")
  writeLines(c(x$label, attr(x, "heading")))
  print(table, digits = 4, row.names = FALSE)
  invisible(x)
}
