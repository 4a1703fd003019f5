# A data frame that prints as `text` until it is changed.
new_table <- function(columns, class, text, ...) {
  frame <- as.data.frame(columns, check.names = FALSE)
  structure(frame, class = c(class, "mw_table", "data.frame"), text = text, shown = c(frame), ...)
}

#' @export
print.mw_table <- function(x, ...) {
  if (!identical(c(x), attr(x, "shown"))) {
    return(NextMethod())
  }
  writeLines(attr(x, "text"))
  invisible(x)
}

#' Average partial effects
#'
#' For linear, logit, probit and Poisson fits. A 0/1, logical or categorical variable takes the difference
#' from its base level, and any other the slope, through every term of the formula that it enters.
#'
#' @inheritParams mw_vcov
#' @param variables The regressors, as a formula or a character vector. `NULL` is all of them.
#' @param over A 0/1 or logical column that marks the subgroup to average over.
#' @param weights A column of weights for the average. By default, the fit's own.
#' @param alpha One minus the level of the intervals.
#' @return A [table of estimates][mw_result], with a row for each effect.
#' @examplesIf mw_available()
#' data("PetersenCL", package = "sandwich")
#' fit <- glm(y > 0 ~ x, binomial("probit"), PetersenCL)
#' mw_ape(fit, ~x, mw_design(~firm))
#' @export
mw_ape <- function(fit, variables, design, over = NULL, weights = NULL, alpha = 0.05, data = NULL) {
  options <- list(
    variables = listed(variables, "variables"), over = one_column(over, "over"),
    weights = one_column(weights, "weights"), alpha = alpha
  )
  new_result(ask_about_fit("ape", fit, design, data, options), "mw_ape")
}

#' Every estimator side by side
#'
#' EHW, each one-way, CGM, CGM2, their shrunk versions and the design's choice, each marked valid or not under
#' the design. `plot()` draws the intervals.
#'
#' @inheritParams mw_ape
#' @param keep The coefficients to show. By default, all but the constant.
#' @return A data frame with a row for each coefficient and method.
#' @examplesIf mw_available()
#' data("PetersenCL", package = "sandwich")
#' comparison <- mw_compare(lm(y ~ x, PetersenCL), mw_design(~ firm + year, assignment = ~firm))
#' comparison
#' plot(comparison)
#' @export
mw_compare <- function(fit, design, data = NULL, keep = NULL, alpha = 0.05) {
  reply <- ask_about_fit("compare", fit, design, data, list(keep = listed(keep, "keep"), alpha = alpha))
  new_table(reply$table, "mw_comparison", reply$text, alpha = alpha)
}

#' Check the conditions behind the variance
#'
#' Cluster counts and sizes, cells, nesting, leverage, degeneracy, dimensions left out, and balance. Each
#' check has the verdict "ok", "caution" or "problem", and a remedy.
#'
#' @inheritParams mw_compare
#' @return A data frame with a row for each check. Its attribute `leave_one_out` has the estimates without each
#'   cluster, and `plot()` draws them.
#' @examplesIf mw_available()
#' data("PetersenCL", package = "sandwich")
#' mw_diagnose(lm(y ~ x, PetersenCL), mw_design(~ firm + year))
#' @export
mw_diagnose <- function(fit, design, data = NULL, keep = NULL) {
  reply <- ask_about_fit("diagnose", fit, design, data, list(keep = listed(keep, "keep")))
  without <- reply$without
  if (!is.null(without)) {
    values <- matrix(as.double(without$values), ncol = length(without$names), dimnames = list(NULL, without$names))
    without <- structure(
      data.frame(dimension = without$dimension, cluster = without$cluster, values, check.names = FALSE),
      estimates = stats::setNames(without$estimates, without$names)
    )
  }
  new_table(reply$table, "mw_diagnosis", reply$text, leave_one_out = without)
}
