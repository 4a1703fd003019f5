# The rows of a fixest table that aggregate coefficients, as after sunab().

# fixest would look up whatever data now have the name in the fit's call.
#' @export
model.matrix.mw_fixest <- function(object, data = NULL, ...) {
  plain <- with_data(without_design(object), object$mwinfer$data)
  stats::model.matrix(plain, data = data, ...)
}

check_unchanged <- function(summarised) {
  if (is.null(summarised$mwinfer$data) && !isTRUE(summarised$lean)) read_fixest(without_design(summarised), NULL)
}

# What fixest weights each coefficient by, with the fit's weights and without. A table keeps it, to need no data.
regressor_counts <- function(summarised) {
  signs <- sign(stats::model.matrix(summarised))
  rbind(colSums(signs * (summarised[["weights"]] %||% 1)), colSums(signs))
}

with_data <- function(fit, data) {
  if (!is.null(data)) fit$data <- data
  fit
}

# Under the jackknife and CR2, an aggregate has its own scale and df.
aggregates <- function(summarised, estimates, agg, use_weights) {
  weights <- aggregation_weights(summarised, agg, use_weights)[rownames(estimates), , drop = FALSE]
  if (!same_numbers(drop(weights %*% summarised$coefficients), estimates[, 1], 1e-8)) {
    abort("This version of fixest aggregates in a way that mwinfer cannot follow. Use mw_lincom().")
  }
  reply <- ask_about(estimates_of(summarised, NULL, NULL), "contrasts", list(weights = unname(weights)))
  cbind(estimates, reply$se, reply$df)
}

# Each row of the table, as a sum of the fit's coefficients.
table_weights <- function(summarised) {
  shown <- stats::coef(summarised)
  own <- diag(length(summarised$coefficients))
  dimnames(own) <- rep(list(names(summarised$coefficients)), 2)
  asked <- list(summarised$mwinfer$agg, summarised$summary_flags$agg)
  for (agg in c(Filter(length, asked), if (isTRUE(summarised$is_sunab)) c("period", "att", "cohort"))) {
    weights <- rbind(aggregation_weights(summarised, agg, TRUE), own)
    weights <- weights[match(names(shown), rownames(weights)), , drop = FALSE]
    if (same_numbers(drop(weights %*% summarised$coefficients), shown, 1e-8)) {
      return(weights)
    }
  }
  abort("The table's aggregates cannot be traced to the fit. Make it with mw_summary(..., agg = ).")
}

# fixest does not return its weights, so aggregate each unit vector. One row for each regressor stands in for the data.
aggregation_weights <- function(summarised, agg, use_weights) {
  probe <- without_design(summarised)
  counts <- summarised$mwinfer$counts %||% regressor_counts(summarised)
  probe$weights <- counts[2 - use_weights, ]
  probe$probed <- structure(diag(ncol(counts)), dimnames = list(NULL, colnames(counts)))
  class(probe) <- c("mw_probe", class(probe))
  do.call(cbind, lapply(seq_along(probe$coefficients), function(k) {
    probe$coefficients[] <- seq_along(probe$coefficients) == k
    stats::aggregate(probe, agg)[, 1, drop = FALSE]
  }))
}

#' @export
model.matrix.mw_probe <- function(object, ...) object$probed
