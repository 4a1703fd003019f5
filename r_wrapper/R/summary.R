#' A fit's table under a design
#'
#' After fixest, the result is what `summary(fit, vcov = design)` gives, and goes wherever a fit does: `etable()`,
#' `coeftable()`, `confint()`, `iplot()`, `wald()`, `fitstat()`. Each shows the design's variance and label, and
#' uses the t distribution with each coefficient's degrees of freedom, also for Poisson, logit and probit.
#'
#' @inheritParams mw_vcov
#' @param fit A fit as in [mw_vcov()], or several from one call of fixest.
#' @param ... Passed to fixest's `summary()`, such as `agg` or `stage`.
#' @return A fixest summary; or a `fixest_multi` of them, which also works as a named list.
#'   For other fits, a [table of estimates][mw_result].
#' @examplesIf mw_available()
#' data("PetersenCL", package = "sandwich")
#' mw_summary(lm(y ~ x, PetersenCL), mw_design(~ firm + year))
#' @export
mw_summary <- function(fit, design, data = NULL, ...) {
  if (inherits(fit, "fixest_multi")) {
    for (k in seq_along(fit)) {
      if (!isTRUE(fit[[k]]$onlyFixef) && !isTRUE(fit[[k]]$NA_model)) fit[[k]] <- mw_summary(fit[[k]], design, data)
    }
    return(as_several(summary(fit, ...)))
  }
  if (!inherits(fit, "fixest")) {
    if (...length()) abort("Further arguments go to fixest's summary(), and this is not a fixest fit.")
    return(new_result(ask_about_fit("summary", fit, design, data)))
  }
  reply <- ask_about_fit("vcov", fit, design, data)
  fit <- without_design(fit)
  summarised <- summary(with_data(fit, data), vcov = list(Design = as_vcov(reply)))
  summarised$data <- fit[["data"]]
  summarised <- under_design(summarised, fit, design, data, reply$n_parameters, fit$summary_flags$agg)
  if (...length()) summary(summarised, ...) else summarised
}

# Complete a summary that fixest has just made from the design's matrix.
under_design <- function(summarised, fit, design, data, n_parameters, agg, label = NULL) {
  variance <- summarised$cov.scaled
  counts <- attr(variance, "clusters")
  summarised$cov.scaled <- structure(
    variance,
    vcov_type = label %||% attr(variance, "label"), df.K = n_parameters, G = if (length(counts)) min(counts)
  )
  # The namespace makes readRDS() load our methods.
  summarised$mwinfer <- list(design = as.function(design), data = data, n_parameters = n_parameters, by = topenv())
  if (length(fit$iv_first_stage)) {
    stages <- lapply(fit$iv_first_stage, with_ssc, stated_ssc(fit))
    stages <- suppressWarnings(lapply(stages, mw_summary, design, data), classes = "mwinfer_warning")
    if (isTRUE(summarised$lean)) stages <- lapply(stages, summary, lean = TRUE)
    # The classical first-stage F reads its K from here, and a summary leaves that as it was.
    summarised$iv_first_stage <- Map(function(stage, before) {
      attr(stage$cov.scaled, "df.K") <- attr(before$cov.scaled, "df.K") %||% before$nparams # nolint
      stage
    }, stages, fit$iv_first_stage)
  }
  if (!isTRUE(summarised$lean)) {
    # With the variance among them, fixest would hand this stage's matrix to the other.
    summarised$summary_flags$vcov <- NULL
    summarised$summary_flags$ssc <- stated_ssc(fit)
  }
  class(summarised) <- structure(c("mw_fixest", "fixest"), class = "mw_classes")
  with_own_table(summarised, agg)
}

with_ssc <- function(fit, ssc) {
  if (!is.null(ssc)) fit$summary_flags <- list(ssc = ssc, agg = fit$summary_flags$agg)
  fit
}

without_design <- function(fit) {
  if (!inherits(fit, "mw_fixest")) {
    return(fit)
  }
  class(fit) <- "fixest"
  fit$mwinfer <- NULL
  if (isTRUE(fit$family$family %in% c("poisson", "binomial"))) colnames(fit$coeftable)[3:4] <- c("z value", "Pr(>|z|)")
  if (length(fit$iv_first_stage) && !isTRUE(fit$lean)) {
    # fitstat() computes a first stage's variance only if it has none.
    forget <- function(stage) replace(without_design(stage), c("cov.scaled", "summary"), NULL)
    fit$iv_first_stage <- lapply(fit$iv_first_stage, forget)
  }
  fit
}

with_own_table <- function(summarised, agg) {
  if (!is.null(agg)) summarised$mwinfer$agg <- agg
  if (isTRUE(summarised$is_agg) && is.null(summarised$mwinfer$counts)) {
    summarised$mwinfer$counts <- tryCatch(regressor_counts(summarised), error = function(error) NULL)
  }
  summarised$mwinfer$rows <- known_rows(summarised, summarised$coeftable, agg)
  label <- attr(summarised$cov.scaled, "vcov_type")
  if (is_calibrated(summarised$cov.scaled)) {
    # Aggregates have df of their own.
    ends <- range(summarised$mwinfer$rows[, "df"])
    ends <- unique(sprintf(ifelse(abs(ends - round(ends)) < 1e-9 * ends, "%.0f", "%.1f"), ends))
    label <- sub("; df [0-9. to]+$", paste("; df", paste(ends, collapse = " to ")), label)
    attr(summarised$cov.scaled, "vcov_type") <- label
  }
  summarised$coeftable <- structure(own_table(summarised$coeftable, summarised$mwinfer$rows), vcov_type = label)
  attr(summarised$se, "vcov_type") <- table_label(label)
  summarised
}

# The standard error and df of each row of a table, which may hold aggregates beside coefficients.
known_rows <- function(summarised, table, agg, use_weights = TRUE) {
  variance <- summarised$cov.scaled
  rows <- cbind(estimate = table[, 1], se = table[, 2], df = attr(variance, "df"))
  rownames(rows) <- rownames(table)
  if (!is_calibrated(variance)) {
    return(rows)
  }
  known <- rbind(cbind(summarised$coefficients, sqrt(diag(variance)), each_df(variance)), summarised$mwinfer$rows)
  found <- match(paste(rownames(rows), rows[, 1]), paste(rownames(known), known[, 1]))
  rows[] <- known[found, ]
  new <- is.na(found)
  if (any(new)) rows[new, ] <- aggregates(summarised, table[new, 1, drop = FALSE], agg, use_weights)
  rows
}

own_table <- function(table, rows) {
  statistic <- rows[, "estimate"] / rows[, "se"]
  table[, 2:4] <- c(rows[, "se"], statistic, 2 * stats::pt(-abs(statistic), rows[, "df"]))
  colnames(table)[3:4] <- c("t value", "Pr(>|t|)")
  table
}
