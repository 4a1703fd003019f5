#' The variance of a fit under a design
#'
#' The model is not refitted. Its rows are matched to the data; data that were sorted or changed since the
#' fit are realigned or refused.
#'
#' After fixest, pass the design itself as `vcov`, or use [mw_summary()]. A bare matrix loses some of what goes
#' with it: fixest then uses the normal distribution for Poisson, logit and probit, and shows the second stage's
#' errors for `stage = 1`. `coefplot(fit, vcov = V)` needs `df.t = attr(V, "df")`, and `lmtest::coeftest(fit, V)`
#' needs `df = attr(V, "df")`.
#'
#' @param fit A fit from `fixest::feols()`, `fepois()` or `feglm()`, `lm()`, `glm()` or `ivreg()`; or any other whose
#'   `estfun()` and `bread()` give the variance that it reports.
#' @param design From [mw_design()].
#' @param data The data that the model was fitted on. By default they are looked up from its call.
#' @return A matrix with the attributes `df` (also as `df.t`), `label`, `clusters`, `explanation` and
#'   `warnings`. Under the jackknife and CR2, `dfs` has each coefficient's df, and `df` is the smallest. Several
#'   fixest models give a list of matrices.
#' @section Conditions:
#' Errors have class `mwinfer_error`, and warnings class `mwinfer_warning`. Each warning ends with its name, such as
#' `few-clusters`, and has a class of its own, such as `mwinfer_few_clusters`, which `suppressWarnings()` takes in
#' `classes`. `options(mwinfer.silence = "few-clusters")` silences it for the session.
#'
#' A variance that takes more than two seconds shows its progress in an interactive session.
#' `options(mwinfer.progress = )` turns that on or off.
#' @examplesIf mw_available()
#' data("PetersenCL", package = "sandwich")
#' fit <- lm(y ~ x, PetersenCL)
#' mw_vcov(fit, mw_design(~ firm + year))
#' @export
mw_vcov <- function(fit, design, data = NULL) {
  if (inherits(fit, "fixest_multi")) {
    return(lapply(as.list(fit), mw_vcov, design, data))
  }
  asking <- if (inherits(fit, "fixest")) asking_frames()
  if (length(asking)) {
    return(answer_fixest(fit, design, data, asking))
  }
  predicting <- if (inherits(fit, "fixest")) predicting_frame()
  if (length(predicting)) {
    reply <- ask_about_fit("vcov", with_ssc(fit, predicting$ssc), design, data)
    if (!is.null(reply$contrasts)) {
      abort(
        "Under the jackknife and CR2, as under rate(), each prediction has its own df. ",
        "Use predict(mw_summary(fit, design), ...)."
      )
    }
    return(structure(as_vcov(reply), df.K = reply$n_parameters))
  }
  if (inherits(fit, "fixest") && called_by_fixest()) {
    warn("ignored-df", "This version of fixest may ignore the design's degrees of freedom here. Use mw_summary().")
  }
  as_vcov(ask_about_fit("vcov", fit, design, data))
}

as_vcov <- function(reply) {
  size <- length(reply$names)
  structure(
    matrix(as.double(reply$matrix), size, size, dimnames = list(reply$names, reply$names)),
    df = reply$df, df.t = reply$df, label = reply$label, clusters = unlist(reply$clusters),
    explanation = reply$explanation, warnings = reply$warnings, class = c("mw_vcov", "matrix", "array"),
    dfs = if (!is.null(reply$dfs)) stats::setNames(reply$dfs, reply$names),
    contrasts = if (!is.null(reply$contrasts)) new_contrasts(reply$contrasts, reply$holder, reply$matrix)
  )
}

each_df <- function(variance) {
  attr(variance, "dfs") %||% stats::setNames(rep(attr(variance, "df"), nrow(variance)), rownames(variance))
}

# Under the jackknife and CR2, what a further contrast needs: the engine's own object, and what can be saved of it.
new_contrasts <- function(stored, holder, of = NULL) {
  structure(list(stored = stored, holder = holder, of = if (!is.null(of)) as.double(of)), class = "mw_contrasts")
}

# Arithmetic keeps the attributes, but they say nothing about a matrix that the user has changed.
is_calibrated <- function(variance) {
  contrasts <- attr(variance, "contrasts")
  !is.null(contrasts) && (is.null(contrasts[["of"]]) || identical(contrasts[["of"]], as.double(variance)))
}

#' @method all.equal mw_contrasts
#' @export
all.equal.mw_contrasts <- function(target, current, ...) TRUE

# Ask about estimates whose variance is already known, without the fit or its data.
ask_about_estimates <- function(action, coef, variance, n_obs, options, serve = NULL, sums = NULL) {
  contrasts <- if (is_calibrated(variance)) attr(variance, "contrasts")
  result <- Filter(Negate(is.null), list(
    names = I(enc2utf8(rownames(variance))), coef = I(unname(coef)), matrix = I(c(variance)), df = attr(variance, "df"),
    dfs = if (!is.null(attr(variance, "dfs"))) I(unname(attr(variance, "dfs"))), contrasts = contrasts$stored,
    label = attr(variance, "label"), explanation = attr(variance, "explanation"), n_obs = n_obs %||% NA,
    clusters = as.list(attr(variance, "clusters"))
  ))
  alive <- !is.null(contrasts$holder) && !reticulate::py_is_null_xptr(contrasts$holder)
  holder <- if (alive) contrasts$holder$follower() else engine()$Holder()
  if (!is.null(sums)) sums <- list(names = I(enc2utf8(rownames(sums))), weights = unname(sums))
  ask_engine(action, list(result = result, sums = sums), options, serve, holder)
}

#' @export
print.mw_vcov <- function(x, ...) {
  cat(attr(x, "label"), "\n", sep = "")
  print(matrix(x, nrow(x), dimnames = dimnames(x)), ...)
  invisible(x)
}

#' Why this variance was used
#'
#' @param x A variance, summary, table of estimates or test from this package; or a fit, together with `design`.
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
