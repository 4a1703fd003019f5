#' Sums, functions and joint tests of coefficients
#'
#' `mw_lincom()` takes sums of coefficients, `mw_nlcom()` smooth functions of them by the delta method, and
#' `mw_wald()` tests several restrictions at once. Under the jackknife and CR2, each gets its own degrees of freedom.
#'
#' @param x A result of [mw_summary()], a fixest fit with a design as its `vcov`, or a
#'   [table of estimates][mw_result]. Or any fit, together with `design`. After `sunab()` the coefficients are those
#'   that the table shows, and the ones behind them can be named too.
#' @param expressions Text such as `"x1 - 2*x2"`. Several may be given, and named. A coefficient whose name has other
#'   signs goes in backticks. The text is parsed, and never run.
#' @param fun A function of the named coefficients, which returns one number or a named vector.
#' @param R The names of coefficients, or a matrix with a row for each restriction. Named columns are matched to the
#'   coefficients. By default, all coefficients.
#' @param q The value of each restriction under the null. By default 0.
#' @inheritParams mw_ape
#' @return A [table of estimates][mw_result]. `mw_wald()` returns a data frame with the F statistic, its p-value and
#'   its two degrees of freedom.
#' @examplesIf mw_available()
#' design <- mw_design(~Chick, small_sample = "jackknife")
#' estimates <- mw_summary(lm(weight ~ Time + Diet, ChickWeight), design)
#' mw_lincom(estimates, c(gap = "Diet3 - Diet2"))
#' mw_nlcom(estimates, function(b) c(days = b[["Diet3"]] / b[["Time"]]))
#' mw_wald(estimates, c("Diet2", "Diet3", "Diet4"))
#' @export
mw_lincom <- function(x, expressions, design = NULL, data = NULL, alpha = 0.05) {
  expressions <- unlist(expressions)
  if (!is.character(expressions) || anyNA(expressions)) abort("`expressions` takes text such as \"x1 - x2\".")
  labels <- names(expressions) %||% expressions
  labels[labels == ""] <- expressions[labels == ""]
  if (anyDuplicated(labels)) abort("The names of `expressions` must differ.")
  named <- stats::setNames(as.list(enc2utf8(expressions)), enc2utf8(labels))
  new_result(ask_about(by_any_name(estimates_of(x, design, data)), "lincom", list(expressions = named, alpha = alpha)))
}

#' @rdname mw_lincom
#' @export
mw_nlcom <- function(x, fun, design = NULL, data = NULL, alpha = 0.05) {
  if (!is.function(fun)) abort("`fun` must be a function of the coefficients.")
  fitted <- estimates_of(x, design, data)
  estimates <- as_shown(fitted)
  if (!is.null(estimates$sums) && reads_behind_table(fun, estimates)) estimates <- fitted
  values <- unlist(fun(estimates$coef))
  if (!is.numeric(values)) abort("`fun` must return numbers.")
  if (anyNA(values) && !all(is.nan(values[is.na(values)]))) {
    abort("`fun` returns NA. The coefficients that it can name are ", toString(names(estimates$coef), 300), ".")
  }
  # In b["x1"] / b["x2"] R keeps the first name, which would label the ratio as x1.
  named <- length(names(values)) && all(nzchar(names(values))) && !anyDuplicated(names(values)) &&
    !(length(values) == 1 && names(values) %in% names(estimates$coef))
  labels <- if (named) names(values) else if (length(values) == 1) "nlcom" else sprintf("nlcom[%d]", seq_along(values))
  serve <- function(what, name, coef) {
    names(coef) <- names(estimates$coef)
    list(values = as.double(suppressWarnings(unlist(fun(coef)))), about = list())
  }
  new_result(ask_about(estimates, "nlcom", list(names = I(enc2utf8(labels)), alpha = alpha), serve))
}

#' @rdname mw_lincom
#' @export
mw_wald <- function(x, R = NULL, q = NULL, design = NULL, data = NULL) { # nolint: object_name_linter.
  estimates <- estimates_of(x, design, data)
  if (is.character(R) || !is.null(colnames(rbind(R)))) {
    estimates <- by_any_name(estimates)
  } else if (is.null(R) || ncol(rbind(R)) != length(estimates$coef)) {
    estimates <- as_shown(estimates)
  }
  tested <- if (is.numeric(R)) weights_in_order(R, names(estimates$coef)) else R
  labels <- if (is.numeric(tested)) rownames(tested) else tested %||% names(estimates$coef)
  if (length(q) > 1 && setequal(names(q), labels)) q <- q[labels]
  if (length(labels) && any(names(q) %in% names(estimates$coef) & names(q) != labels[seq_along(q)], na.rm = TRUE)) {
    abort("The names of `q` must be those of the restrictions: ", toString(labels), ".")
  }
  reply <- ask_about(estimates, "wald", list(R = if (!is.null(tested)) I(unname(tested)), q = unname(q)))
  as.data.frame(reply[c("stat", "p", "df1", "df2")])
}

# Named weights go to their coefficients, and the others get none.
weights_in_order <- function(weights, coefficients) {
  if (!is.matrix(weights)) weights <- t(weights)
  given <- colnames(weights)
  if (is.null(given)) {
    return(weights)
  }
  if (!all(given %in% coefficients) || anyDuplicated(given)) {
    abort("The columns of `R` must be named after different coefficients, or not at all.")
  }
  ordered <- matrix(0, nrow(weights), length(coefficients), dimnames = list(rownames(weights), coefficients))
  ordered[, given] <- weights
  ordered
}

estimates_of <- function(x, design, data) {
  if (!is.null(design) && inherits(x, "fixest") && isTRUE(x$is_agg)) {
    x <- replace(mw_summary(x, design, data), "coeftable", list(x$coeftable))
  } else if (!is.null(design)) {
    x <- new_result(ask_about_fit("summary", x, design, data))
  }
  if (inherits(x, c("mw_result", "mw_ape"))) {
    return(list(coef = stats::coef(x), variance = stats::vcov(x), n_obs = attr(x, "nobs")))
  }
  if (!inherits(x, "fixest") || !inherits(x$cov.scaled, "mw_vcov")) {
    abort("Pass a result of mw_summary(), or one fit and a `design`.")
  }
  aggregated <- isTRUE(x$is_agg) && !identical(names(stats::coef(x)), names(x$coefficients))
  list(coef = x$coefficients, variance = x$cov.scaled, n_obs = x$nobs, table = if (aggregated) x)
}

with_sums <- function(estimates, sums) {
  own <- list(coef = (sums %*% estimates$coef)[, 1], fitted = estimates$coef, sums = sums)
  c(own, estimates[c("variance", "n_obs")])
}

# The coefficients that the table shows.
as_shown <- function(estimates) {
  if (is.null(estimates$table)) estimates else with_sums(estimates, table_weights(estimates$table))
}

# Those, and the ones behind them.
by_any_name <- function(estimates) {
  # A table that an earlier release saved may have lost its data. Its own coefficients still serve.
  shown <- if (!is.null(estimates$table)) tryCatch(table_weights(estimates$table), error = function(error) NULL)
  if (is.null(shown)) {
    return(estimates)
  }
  own <- structure(diag(ncol(shown)), dimnames = list(names(estimates$coef), NULL))
  with_sums(estimates, rbind(shown, own[setdiff(rownames(own), rownames(shown)), , drop = FALSE]))
}

ask_about <- function(estimates, action, options, serve = NULL) {
  coef <- estimates$fitted %||% estimates$coef
  ask_about_estimates(action, coef, estimates$variance, estimates$n_obs, options, serve, estimates$sums)
}

#' Several models as one result
#'
#' For tests across models, outcomes and samples, with [mw_lincom()] and [mw_wald()]. Each model keeps its own
#' variance. Clusters are matched by their labels.
#'
#' @param fits A named list of fits; a list without names, which calls them 1, 2 and so on; or the several models
#'   of one call of fixest.
#' @param data The data, if they cannot be looked up: one data frame for all the fits, or a list of them by name.
#' @param rows The columns that identify a row. They are needed only if the fits have different data frames, the
#'   design needs to know which rows they share, and their row names and values leave that in doubt.
#' @inheritParams mw_ape
#' @return A [table of estimates][mw_result], with names such as `men:policy`.
#' @examplesIf mw_available()
#' fits <- list(
#'   early = lm(weight ~ Time, ChickWeight, Time <= 10),
#'   late = lm(weight ~ Time, ChickWeight, Time > 10)
#' )
#' both <- mw_joint(fits, mw_design(~Chick))
#' mw_lincom(both, c(faster = "`late:Time` - `early:Time`"))
#' @export
mw_joint <- function(fits, design, data = NULL, rows = NULL, alpha = 0.05) {
  fits <- named_fits(fits)
  by_model <- is.list(data) && !is.data.frame(data)
  unknown <- if (by_model) setdiff(names(data) %||% "", names(fits))
  if (length(unknown)) abort("`data` names '", unknown[1], "', which is not one of the models.")
  records <- Map(function(fit, name) {
    tryCatch(read_fit(fit, if (by_model) data[[name]] else data, design), mwinfer_error = function(error) {
      abort("In the model '", name, "': ", conditionMessage(error))
    })
  }, fits, names(fits))
  frames <- lapply(records, function(record) record$rows$data)
  same_data <- all(vapply(frames, identical, NA, frames[[1]]))
  shared <- if (!same_data) Reduce(intersect, lapply(frames, plain_columns))
  row_names <- if (!same_data) unique(unlist(lapply(frames, attr, "row.names")))
  described <- Map(function(record, name, k) {
    about <- list(name = enc2utf8(name), prefix = paste0(k, "/"), fit = record$about, shared = I(as.character(shared)))
    c(about, describe_rows(record$rows))
  }, records, names(fits), seq_along(fits))
  labels <- function(what, name, payload, rows) {
    if (same_data) rows$positions else match(attr(rows$data, "row.names")[rows$positions], row_names)
  }
  serve <- function(what, name, payload) {
    asked <- strsplit(what, "/", fixed = TRUE)[[1]]
    serving_fit(records[[as.integer(asked[1])]], labels)(asked[2], name, payload)
  }
  request <- list(design = design_arguments(design), fits = unname(described))
  options <- list(alpha = alpha, same_data = same_data, rows = listed(rows, "rows"))
  new_result(ask_engine("joint", request, options, serve))
}

named_fits <- function(fits) {
  if (inherits(fits, "fixest_multi")) fits <- Filter(function(fit) !isTRUE(fit$onlyFixef), as.list(fits))
  if (!is.list(fits) || is.object(fits) || !length(fits)) {
    abort("`fits` takes a list of fits, or the several models of one call of fixest.")
  }
  if (is.null(names(fits))) stats::setNames(fits, seq_along(fits)) else check_named(fits, "fits")
}

plain_columns <- function(frame) {
  plain <- vapply(frame, function(values) is.atomic(values) && NCOL(values) == 1, NA)
  enc2utf8(setdiff(names(frame)[plain], names(frame)[duplicated(names(frame))]))
}
