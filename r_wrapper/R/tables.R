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

listed <- function(x, argument) if (!is.null(x)) I(column_names(x, argument))

one_column <- function(x, argument) {
  name <- column_names(x, argument)
  if (!is.null(name) && length(name) != 1) abort("`", argument, "` must name one column.")
  name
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
#' @return A data frame with a row for each effect. `coef()`, `vcov()` and `confint()` work on it.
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
  reply <- ask_about_fit("ape", fit, design, data, options)
  shown <- utils::capture.output(print(as.data.frame(reply$table, reply$names, check.names = FALSE), digits = 4))
  table <- new_table(reply$table, "mw_ape", c(reply$label, shown), vcov = as_vcov(reply))
  rownames(table) <- reply$names
  table
}

#' @export
coef.mw_ape <- function(object, ...) stats::setNames(object$Estimate, rownames(object))

#' @export
vcov.mw_ape <- function(object, ...) {
  variance <- attr(object, "vcov")
  # Rows may have been picked or reordered since.
  kept <- rownames(object)
  about <- attributes(variance)
  about[c("dim", "dimnames")] <- list(rep(length(kept), 2), list(kept, kept))
  `attributes<-`(variance[kept, kept], about)
}

# The default method would use the normal distribution.
#' @export
confint.mw_ape <- function(object, parm = rownames(object), level = 0.95, ...) {
  tails <- c(1 - level, 1 + level) / 2
  limits <- object$Estimate + outer(object[["Std. Error"]], stats::qt(tails, attr(attr(object, "vcov"), "df")))
  dimnames(limits) <- list(rownames(object), paste(format(100 * tails, trim = TRUE), "%"))
  limits[parm, , drop = FALSE]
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
#' @return A data frame with a row for each check.
#' @examplesIf mw_available()
#' data("PetersenCL", package = "sandwich")
#' mw_diagnose(lm(y ~ x, PetersenCL), mw_design(~ firm + year))
#' @export
mw_diagnose <- function(fit, design, data = NULL, keep = NULL) {
  reply <- ask_about_fit("diagnose", fit, design, data, list(keep = listed(keep, "keep")))
  new_table(reply$table, "mw_diagnosis", reply$text)
}
