# fixest's generics on a summary under a design. It knows only one df, and none for Poisson and binomial fits.

# Table packages such as texreg find their method for "fixest" through S4.
setOldClass(c("mw_fixest", "fixest"))

# From a list, etable() and coefplot() silently drop every model whose first class is not fixest's own.
#' @export
`[.mw_classes` <- function(x, i) if (!missing(i) && identical(as.double(i), 1)) unclass(x)[2] else unclass(x)[i]

#' @export
summary.mw_fixest <- function(object, vcov = NULL, cluster = NULL, ssc = NULL, stage = NULL, lean = FALSE, agg = NULL,
                              ...) {
  other <- !missing(vcov) && !is.null(vcov) || !missing(cluster) && !is.null(cluster) || names_a_variance(...)
  if (!other && !missing(ssc) && !is.null(ssc)) {
    again <- mw_summary(with_ssc(object, ssc), object$mwinfer$design, object$mwinfer$data)
    return(summary(again, stage = stage, lean = lean, agg = agg, ...))
  }
  summarised <- NextMethod()
  if (!inherits(summarised, "mw_fixest")) {
    return(summarised)
  }
  if (other) {
    # A design as `vcov` has already completed its own summary, and left no variance among the flags.
    own <- inherits(summarised$cov.scaled, "mw_vcov") && is.null(summarised$summary_flags$vcov)
    return(if (own) summarised else without_design(summarised))
  }
  attr(summarised$cov.scaled, "df.K") <- summarised$mwinfer$n_parameters # nolint: object_name_linter.
  with_own_table(summarised, if (!missing(agg)) agg %||% object$summary_flags$agg)
}

names_a_variance <- function(..., se, .vcov) !missing(se) && !is.null(se) || !missing(.vcov)

#' @export
print.mw_fixest <- function(x, ...) {
  NextMethod()
  if (is_calibrated(x$cov.scaled)) {
    cat("Degrees of freedom:\n")
    print(round(row_dfs(x), 1))
  }
  invisible(x)
}

row_dfs <- function(summarised) stats::setNames(summarised$mwinfer$rows[, "df"], rownames(summarised$mwinfer$rows))

#' @export
confint.mw_fixest <- function(object, parm, level = 0.95, vcov, se, cluster, ssc = NULL, coef.col = FALSE, ...) { # nolint
  summarised <- summary(object, vcov = vcov, se = se, cluster = cluster, ssc = ssc, ...)
  internal <- isTRUE(list(...)$internal)
  limits <- stats::confint(without_design(summarised), parm, level, coef.col = coef.col, internal = internal)
  own_limits(limits, summarised, level)
}

own_limits <- function(limits, summarised, level) {
  if (is.null(limits) || !inherits(summarised, "mw_fixest")) {
    return(limits)
  }
  rows <- summarised$mwinfer$rows[limits[["coefficient"]] %||% rownames(limits), , drop = FALSE]
  margin <- rows[, "se"] * stats::qt((1 + level) / 2, rows[, "df"])
  limits[ncol(limits) - 1:0] <- list(unname(rows[, "estimate"] - margin), unname(rows[, "estimate"] + margin))
  limits
}

#' @exportS3Method fixest::coeftable
coeftable.mw_fixest <- function(object, vcov = NULL, ...) { # nolint: object_name_linter.
  table <- NextMethod()
  if (missing(vcov) || is.null(vcov)) for_plot(table, object, sys.parent()) else table
}

#' @export
aggregate.mw_fixest <- function(x, agg, full = FALSE, use_weights = TRUE, ...) { # nolint: object_name_linter.
  if (any(c("vcov", "cluster", "se", "ssc") %in% ...names())) {
    return(stats::aggregate(summary(with_data(x, x$mwinfer$data), ...), agg, full, use_weights))
  }
  check_unchanged(x)
  table <- NextMethod()
  # summary() gets a list, and its table is completed there.
  if (is.list(table)) table else own_table(table, known_rows(x, table, agg, use_weights))
}

#' @export
vcov.mw_fixest <- function(object, vcov = NULL, se = NULL, cluster, ssc = NULL, ...) {
  other <- !missing(vcov) && !is.null(vcov) || !missing(se) && !is.null(se) || !missing(cluster) && !is.null(cluster)
  if (other || (missing(ssc) || is.null(ssc)) && !isFALSE(list(...)$sandwich)) {
    return(NextMethod())
  }
  if (isFALSE(list(...)$sandwich)) first_stage_meat(object) else summary(object, ssc = ssc)$cov.scaled
}

# Each prediction is a sum of coefficients, with its own scale and df under the jackknife and CR2.
#' @export
predict.mw_fixest <- function(object, newdata, type = c("response", "link"), se.fit = FALSE, interval = "none", # nolint
                              level = 0.95, ..., vcov = NULL, ssc = NULL) {
  if (!is.null(vcov) || !is.null(ssc)) object <- summary(object, vcov = vcov, ssc = ssc)
  plain <- with_data(without_design(object), object$mwinfer$data)
  given <- !missing(newdata)
  type <- type[1]
  ask <- function(interval) {
    on <- function(...) stats::predict(plain, ..., type = type, se.fit = se.fit, interval = interval, level = level)
    if (given) on(newdata = newdata, ...) else on(...)
  }
  found <- ask(interval)
  if (!inherits(object, "mw_fixest") || !"se.fit" %in% names(found)) {
    return(found)
  }
  own <- prediction_errors(object, if (given) newdata, found$se.fit)
  if ("ci_low" %in% names(found)) {
    widening <- (found$ci_high - found$fit) / (ask("confidence")$ci_high - found$fit)
    noise <- ifelse(is.finite(widening), found$se.fit^2 * (widening^2 - 1), 0)
    margin <- stats::qt((1 + level) / 2, own$df) * sqrt(own$se^2 + noise)
    found[c("ci_low", "ci_high")] <- list(found$fit - margin, found$fit + margin)
  }
  replace(found, "se.fit", list(own$se))
}

most_predictions <- 10000

# `errors` are those that the matrix alone gives.
prediction_errors <- function(summarised, newdata, errors) {
  variance <- summarised$cov.scaled
  if (!is_calibrated(variance)) {
    return(list(se = errors, df = attr(variance, "df")))
  }
  rows <- stats::model.matrix(summarised, data = newdata, type = "rhs", na.rm = FALSE)
  rows <- rows[, match(sub("^fit_", "", rownames(variance)), sub("^fit_", "", colnames(rows))), drop = FALSE]
  used <- which(errors > 0)
  rows <- if (nrow(rows) == length(errors)) unname(rows[used, , drop = FALSE])
  if (is.null(rows) || !same_numbers(sqrt(rowSums(rows %*% variance * rows)), errors[used], 1e-6)) {
    abort("The regressors of these predictions cannot be rebuilt. Pass them as `newdata`, or use mw_lincom().")
  }
  keys <- do.call(paste, as.data.frame(rows))
  distinct <- which(!duplicated(keys))
  if (length(distinct) > most_predictions) {
    abort("Under the jackknife and CR2, predict() gives errors for at most ", most_predictions, " different rows.")
  }
  weights <- list(weights = rows[distinct, , drop = FALSE])
  reply <- ask_about(estimates_of(summarised, NULL, NULL), "contrasts", weights)
  own <- match(keys, keys[distinct])
  list(se = replace(errors, used, reply$se[own]), df = replace(rep(Inf, length(errors)), used, reply$df[own]))
}

# The Kleibergen-Paap statistic asks for the meat of the first stages' scores, which it has put in place of the fit's.
first_stage_meat <- function(fit) {
  stages <- fit$iv_first_stage
  instruments <- fit$iv_inst_names_xpd
  if (!length(stages) || NCOL(fit$scores) != length(stages) * length(instruments)) {
    abort("A design's variance has no meat apart from its bread.")
  }
  if (length(stages) == 1) {
    variance <- stages[[1]]$cov.scaled[instruments, instruments, drop = FALSE]
  } else {
    names <- paste0(rep(seq_along(stages), each = length(instruments)), ":", instruments)
    both <- suppressWarnings(mw_joint(unname(stages), fit$mwinfer$design, fit$mwinfer$data))
    variance <- stats::vcov(both)[names, names]
  }
  residuals <- stages[[1]]$residuals
  partialled <- fit$scores[residuals != 0, seq_along(instruments), drop = FALSE] / residuals[residuals != 0]
  hessian <- kronecker(diag(length(stages)), crossprod(partialled))
  hessian %*% variance %*% hessian
}
