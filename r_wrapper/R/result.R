#' A table of estimates under a design
#'
#' What [mw_ape()], [mw_lincom()], [mw_nlcom()] and [mw_joint()] return, and [mw_summary()] for fits other than
#' fixest's. It is a data frame with a row for each estimate. `coef()`, `vcov()`, `confint()` and `nobs()` work on
#' it, and so do broom's `tidy()` and `glance()`, and modelsummary.
#'
#' @name mw_result
NULL

new_result <- function(reply, class = NULL) {
  shown <- utils::capture.output(print(as.data.frame(reply$table, reply$names, check.names = FALSE), digits = 4))
  text <- c(reply$label, shown)
  table <- new_table(reply$table, c(class, "mw_result"), text, vcov = as_vcov(reply), nobs = reply$n_obs)
  rownames(table) <- reply$names
  table
}

#' @export
coef.mw_result <- function(object, ...) stats::setNames(object$Estimate, rownames(object))

#' @export
nobs.mw_result <- function(object, ...) attr(object, "nobs") %||% NA_integer_ # nolint: object_name_linter.

#' @export
vcov.mw_result <- function(object, ...) {
  variance <- attr(object, "vcov")
  kept <- rownames(object)
  if (identical(kept, rownames(variance))) {
    return(variance)
  }
  # Rows have been picked or reordered since.
  about <- attributes(variance)
  about[c("dim", "dimnames")] <- list(rep(length(kept), 2), list(kept, kept))
  about$dfs <- about$dfs[kept]
  about$contrasts <- if (is_calibrated(variance)) new_contrasts("null", NULL)
  `attributes<-`(variance[kept, kept], about)
}

# The default method would use the normal distribution.
#' @export
confint.mw_result <- function(object, parm = rownames(object), level = 0.95, ...) {
  tails <- c(1 - level, 1 + level) / 2
  margins <- object[["Std. Error"]] * stats::qt(tails[2], each_df(stats::vcov(object)))
  limits <- object$Estimate + outer(margins, c(-1, 1))
  dimnames(limits) <- list(rownames(object), percent_names(level))
  limits[parm, , drop = FALSE]
}

percent_names <- function(level) paste(format(50 * c(1 - level, 1 + level), trim = TRUE), "%")

# Effects that were saved in format 1 have only the class mw_ape.
#' @export
coef.mw_ape <- coef.mw_result

#' @export
vcov.mw_ape <- vcov.mw_result

#' @export
confint.mw_ape <- confint.mw_result
