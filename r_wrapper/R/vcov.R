#' The variance of a fit under a design
#'
#' The model is not refitted. Its rows are matched to the data; data that were sorted or changed since the
#' fit are realigned or refused.
#'
#' fixest reads the degrees of freedom of a linear fit from the matrix, so `summary(fit, vcov = V)` and
#' `etable(fit, vcov = function(x) mw_vcov(x, design))` give the right p-values. For Poisson, logit and probit
#' it uses the normal distribution whatever it is given, and it labels any matrix "Custom": [mw_summary()]
#' mends both. `coefplot(fit, vcov = V)` needs `df.t = attr(V, "df")`, and `lmtest::coeftest(fit, V)` needs
#' `df = attr(V, "df")`.
#'
#' @param fit A fit from `fixest::feols()`, `fepois()` or `feglm()`, or anything with sandwich's `estfun()`
#'   and `bread()`, such as `lm()`, `glm()` and `ivreg()`.
#' @param design From [mw_design()].
#' @param data The data that the model was fitted on. By default they are looked up from its call.
#' @return A matrix with the attributes `df` (also as `df.t`), `label`, `clusters`, `explanation` and
#'   `warnings`. Several fixest models give a list of matrices.
#' @section Conditions:
#' Errors have class `mwinfer_error`, and warnings class `mwinfer_warning`.
#' @examplesIf mw_available()
#' data("PetersenCL", package = "sandwich")
#' fit <- lm(y ~ x, PetersenCL)
#' mw_vcov(fit, mw_design(~ firm + year))
#' @export
mw_vcov <- function(fit, design, data = NULL) {
  if (inherits(fit, "fixest_multi")) {
    return(lapply(as.list(fit), mw_vcov, design, data))
  }
  as_vcov(ask_about_fit("vcov", fit, design, data))
}

as_vcov <- function(reply) {
  size <- length(reply$names)
  structure(
    matrix(as.double(reply$matrix), size, size, dimnames = list(reply$names, reply$names)),
    df = reply$df, df.t = reply$df, label = reply$label, clusters = unlist(reply$clusters),
    explanation = reply$explanation, warnings = reply$warnings, class = c("mw_vcov", "matrix", "array")
  )
}

#' @export
print.mw_vcov <- function(x, ...) {
  cat(attr(x, "label"), "\n", sep = "")
  print(matrix(x, nrow(x), dimnames = dimnames(x)), ...)
  invisible(x)
}

#' A fixest summary under a design
#'
#' Use the result wherever fixest takes a fit: `etable()`, `coeftable()`, `confint()`, `coefplot()`, `wald()`.
#' Each then shows the design's variance, label and degrees of freedom. fixest uses the t distribution only for
#' quasi-likelihoods, so a Poisson or binomial fit is relabelled as one; its estimates do not change.
#'
#' @inheritParams mw_vcov
#' @param fit A fixest fit, or several from one call.
#' @return A fixest summary, or a list of them for several models.
#' @examplesIf mw_available() && requireNamespace("fixest", quietly = TRUE)
#' data("PetersenCL", package = "sandwich")
#' mw_summary(fixest::feols(y ~ x, PetersenCL), mw_design(~ firm + year))
#' @export
mw_summary <- function(fit, design, data = NULL) {
  if (inherits(fit, "fixest_multi")) {
    return(lapply(as.list(fit), mw_summary, design, data))
  }
  if (!inherits(fit, "fixest")) abort("`fit` must come from fixest. For others, use lmtest::coeftest().")
  variance <- mw_vcov(fit, design, data)
  if (isTRUE(fit$family$family %in% c("poisson", "binomial"))) {
    fit$family$family <- paste0("quasi", fit$family$family)
    colnames(fit$coeftable)[3:4] <- c("t value", "Pr(>|t|)")
  }
  summarised <- summary(fit, vcov = stats::setNames(list(variance), attr(variance, "label")))
  # etable() reads this copy of the label, and would cut the roles to three letters.
  attr(summarised$se, "vcov_type") <- gsub(", (assigned|sampled)[^)]*\\)", ")", attr(variance, "label"))
  if (length(fit$iv_first_stage)) {
    summarised$iv_first_stage <- suppressWarnings(lapply(fit$iv_first_stage, mw_summary, design, data))
    # Otherwise fixest would hand the second stage's matrix to the first.
    summarised$summary_flags$vcov <- NULL
  }
  summarised
}

#' Why this variance was used
#'
#' @param x A result of [mw_vcov()], [mw_summary()] or [mw_ape()]; or a fit, together with `design`.
#' @inheritParams mw_vcov
#' @return A paragraph on the design, the estimator, its source and its assumptions.
#' @examplesIf mw_available()
#' data("PetersenCL", package = "sandwich")
#' mw_explain(lm(y ~ x, PetersenCL), mw_design(assignment = ~firm))
#' @export
mw_explain <- function(x, design = NULL, data = NULL) {
  variance <- if (!is.null(design)) {
    mw_vcov(x, design, data)
  } else if (inherits(x, "fixest")) {
    x$cov.scaled
  } else {
    attr(x, "vcov") %||% x
  }
  text <- attr(variance, "explanation") %||% abort("Pass a result of mw_vcov(), or one fit and a `design`.")
  structure(text, class = "mw_explanation")
}

#' @export
print.mw_explanation <- function(x, ...) {
  writeLines(strwrap(x))
  invisible(x)
}

#' Whether the Python engine can be loaded
#'
#' Starts Python. See [mw_install()].
#'
#' @return `TRUE` or `FALSE`.
#' @examples
#' if (interactive()) mw_available()
#' @export
mw_available <- function() {
  !is.null(tryCatch(engine(), mwinfer_error = function(error) NULL))
}
