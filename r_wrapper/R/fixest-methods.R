# fixest's generics on a summary under a design. It knows only one df, and none for Poisson and binomial fits.

# From a list, etable() and coefplot() silently drop every model whose first class is not "fixest".
#' @export
`[.mw_classes` <- function(x, i) if (!missing(i) && identical(as.double(i), 1)) "fixest" else unclass(x)[i]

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
