# lm, glm, ivreg, and anything else whose estfun() and bread() can be checked.
read_sandwich <- function(fit, data) {
  if (inherits(fit, "mlm")) abort("This takes one outcome at a time. Fit each on its own.")
  # With na.exclude, estfun() and weights() would be padded with the dropped rows.
  if (is.list(fit) && !is.null(fit[["na.action"]])) class(fit$na.action) <- "omit"
  # A robust survival fit holds a finished sandwich where bread() expects the inverse Hessian.
  if (inherits(fit, c("coxph", "survreg"))) fit$var[] <- fit$naive.var %||% fit$var
  pieces <- tryCatch(scores_and_bread(fit), error = function(error) {
    abort("`fit` must be a fixest fit, or have sandwich's estfun() and bread(): ", conditionMessage(error))
  })
  scores <- pieces$scores
  frame <- if (is.list(fit)) fit[["model"]]
  rows <- if (is.data.frame(frame)) match_model_frame(fit, frame, data) else unchecked_rows(fit, data, scores)
  if (length(rows$positions) != nrow(scores)) abort("estfun() does not return one row for each row of the fit.")

  weights <- prior_weights(fit, frame)
  kept <- new_rows(scores, if (is.null(weights)) seq_len(nrow(scores)) else which(weights > 0))
  keep <- function(values) if (!is.null(values)) take_rows(kept, values)
  rows <- new_rows(rows$data, keep(rows$positions))
  names <- colnames(scores) %||% names(stats::coef(fit)) %||% paste0("b", seq_len(ncol(scores)))
  n_bread <- bread_count(fit, nrow(scores), length(kept$positions))
  check_bread(fit, keep(scores), pieces$bread / n_bread)
  check_weights(fit, weights)
  formula <- tryCatch(stats::formula(fit), error = function(error) NULL)
  record <- list(
    rows = rows, variables = all.vars(formula), converged = if (is.list(fit)) fit[["converged"]],
    glm_family = if (inherits(fit, "glm")) fit$family,
    parts = list(
      coef = as.double(stats::coef(fit)[names]), scores = keep(scores), bread = pieces$bread / n_bread,
      weights = keep(weights)
    )
  )
  family <- if (is.data.frame(frame)) index_family(fit) else "other"
  right <- if (length(formula) == 3) formula[[3]]
  endogenous <- if (family == "iv") setdiff(all.vars(fit$terms$regressors[[3]]), all.vars(fit$terms$instruments))
  offsets <- if (family != "other") as.list(attr(stats::terms(fit), "variables"))[1 + attr(stats::terms(fit), "offset")]
  record$about <- describe_fit(
    names, family, if (length(formula) == 3) all.vars(formula[[2]]),
    setdiff(all.vars(if (family == "iv") fit$terms$regressors[[3]] else right), endogenous), right, rows,
    dropped = if (family != "other") setdiff(names(stats::coef(fit)), names),
    endogenous = endogenous, hidden = if (family != "other") unlist(lapply(c(offsets, fit$call$offset), all.vars))
  )
  if (family != "other") record <- add_index_model(record, fit, frame, names, keep)
  check_shared_frame(record, fit, frame, keep)
  record
}

# na.omit() copies the model frame. Otherwise it shares memory with the data, and data.table changes both at once.
check_shared_frame <- function(record, fit, frame, keep) {
  if (!is.data.frame(frame) || !"na.action" %in% names(fit$call) && identical(getOption("na.action"), "na.omit")) {
    return(invisible())
  }
  parts <- record$parts
  if (record$about$family == "other") {
    if (!sums_to_zero(parts$scores)) {
      warn(
        "unchecked-rows",
        "The scores do not sum to zero. If the data were sorted or changed in place since the fit, fit again."
      )
    }
    return(invisible())
  }
  offset <- if (!inherits(fit, "ivreg")) parts$offset
  if (!same_numbers(drop(record$fitted_regressors() %*% parts$coef) + (offset %||% 0), parts$index, 1e-6)) {
    changed_data("the regressors differ")
  }
  outcome <- frame[[1]]
  if (NCOL(outcome) == 1 && !is.factor(outcome) && !same_numbers(keep(outcome), parts$outcome(), 1e-6)) {
    changed_data("the outcome differs")
  }
}

prior_weights <- function(fit, frame) {
  if (inherits(fit, "glm")) {
    fit$prior.weights
  } else if (inherits(fit, "nls")) {
    fit$weights
  } else if (is.data.frame(frame)) {
    stats::model.weights(frame)
  }
}

check_weights <- function(fit, weights) {
  known <- c("lm", "aov", "glm", "negbin", "gam", "ivreg", "nls", "polr", "coxph")
  if (!class(fit)[1] %in% known && any(weights != 1)) {
    if (inherits(fit, "rlm")) abort("sandwich's bread() is wrong for a weighted rlm() fit. Fit without weights.")
    warn(
      "unknown-weights",
      "How bread() scales a weighted ", class(fit)[1], " fit is not known, so the variance may be off by a factor."
    )
  }
}

# bread() is the inverse Hessian times a sample size, which each class counts in its own way.
bread_count <- function(fit, n_rows, n_positive) {
  if (inherits(fit, "polr")) {
    return(fit$n)
  }
  if (inherits(fit, c("lm", "ivreg", "nls")) && !inherits(fit, "gam")) n_positive else n_rows
}

scores_and_bread <- function(fit) {
  if (inherits(fit, "gam")) {
    # sandwich divides a gam's scores by the dispersion, and does not multiply its bread by it.
    slope <- fit$family$mu.eta(fit$linear.predictors) / fit$family$variance(fit$fitted.values)
    scores <- stats::model.matrix(fit) * c(fit$prior.weights * (fit$y - fit$fitted.values) * slope)
    return(list(scores = scores, bread = fit$Vp / fit$sig2 * nrow(scores)))
  }
  if (identical(class(fit)[1], "rlm")) {
    # sandwich drops the sign of the slope of psi, which is negative where a bisquare descends.
    regressors <- stats::model.matrix(fit)
    slope <- fit$psi(stats::residuals(fit) / fit$s, deriv = 1) / fit$s
    bread <- solve(crossprod(regressors, regressors * slope)) * nrow(regressors)
    return(list(scores = as.matrix(sandwich::estfun(fit)), bread = bread))
  }
  if (!identical(class(fit), "lm")) {
    return(list(scores = as.matrix(sandwich::estfun(fit)), bread = sandwich::bread(fit)))
  }
  # The same as sandwich's, without its copies of the regressors and its call to summary().
  kept <- seq_len(fit$rank)
  residuals <- c(fit$residuals, use.names = FALSE)
  scores <- stats::model.matrix(fit) * if (is.null(fit$weights)) residuals else residuals * fit$weights
  dimnames(scores) <- list(NULL, colnames(scores))
  if (fit$rank < ncol(scores)) scores <- scores[, fit$qr$pivot[kept], drop = FALSE]
  list(scores = scores, bread = chol2inv(fit$qr$qr[kept, kept, drop = FALSE]) * (fit$rank + fit$df.residual))
}

index_family <- function(fit) {
  switch(class(fit)[1],
    lm = "linear",
    ivreg = "iv",
    glm = family_name(fit$family),
    "other"
  )
}

add_index_model <- function(record, fit, frame, names, keep) {
  is_glm <- inherits(fit, "glm")
  terms <- stats::delete.response(stats::terms(fit))
  contrasts <- if (inherits(fit, "ivreg")) fit$contrasts$regressors else fit$contrasts
  index <- if (is_glm) fit$linear.predictors else fit$fitted.values
  record$fitted_regressors <- function() keep(stats::model.matrix(terms, frame, contrasts)[, names, drop = FALSE])
  record$regressors <- function(changed) {
    # Terms such as poly() must keep the basis that they were fitted with.
    rebuilt <- eval(bquote(stats::model.frame(
      stats::delete.response(attr(frame, "terms")), changed$data,
      subset = .(if (!changed$whole) changed$positions), na.action = stats::na.pass, xlev = fit$xlevels %||% fit$levels
    )))
    stats::model.matrix(terms, rebuilt, contrasts)[, names, drop = FALSE]
  }
  if (inherits(fit, "ivreg")) {
    instruments <- stats::model.matrix(fit$terms$instruments, frame, fit$contrasts$instruments)
    excluded <- setdiff(colnames(instruments), names)
    record$about <- with_instruments(record$about, excluded, setdiff(names, colnames(instruments)))
    record$parts$instruments <- function() keep(instruments[, excluded, drop = FALSE])
  }
  outcome <- function() keep(fit$fitted.values + fit$residuals * if (is_glm) fit$family$mu.eta(index) else 1)
  record$parts <- c(record$parts, list(
    outcome = outcome, index = keep(index), offset = keep(fit[["offset"]]),
    residuals = keep(fit$residuals), working_weights = keep(fit[["weights"]])
  ))
  record
}

# The model frame is the fit's own copy of its variables. Find its rows in the data, and compare.
match_model_frame <- function(fit, frame, data) {
  terms <- attr(frame, "terms")
  envir <- environment(terms) %||% environment(stats::formula(fit)) %||% globalenv()
  candidates <- if (is.null(data)) find_data(fit, envir) else list(data)
  if (!length(candidates)) abort("The fit's data are not there as a data frame. Pass them as `data`.")
  found <- NULL
  for (candidate in candidates) {
    rows <- tryCatch(match_rows(fit, frame, candidate, envir), mwinfer_error = identity)
    if (!inherits(rows, "error")) {
      return(rows)
    }
    found <- found %||% rows
  }
  stop(found)
}

match_rows <- function(fit, frame, data, envir) {
  terms <- attr(frame, "terms")
  variables <- as.list(attr(terms, "predvars") %||% attr(terms, "variables"))[-1]
  if (is.null(terms)) variables <- lapply(names(frame), as.name)
  check_variables_in_data(unlist(lapply(variables, all.vars)), data, envir)
  names(variables) <- names(frame)[seq_along(variables)]
  for (part in c("weights", "offset")) {
    # A vector from outside the data says nothing about their order.
    used <- all.vars(fit$call[[part]])
    column <- paste0("(", part, ")")
    if (column %in% names(frame) && length(used) && all(used %in% names(data))) variables[[column]] <- fit$call[[part]]
  }
  current <- tryCatch(lapply(variables, eval, data, envir), error = function(error) {
    changed_data("a variable of the model is gone")
  })
  labels <- attr(frame, "row.names")
  by_position <- if (nrow(data) == nrow(frame)) seq_len(nrow(data))
  for (find in list(function() by_position, function() match(labels, attr(data, "row.names")))) {
    positions <- find()
    if (length(positions) && !anyNA(positions)) {
      rows <- new_rows(data, positions)
      if (all(mapply(same_values, lapply(current, take_rows, rows = rows), frame[names(current)]))) {
        return(rows)
      }
    }
  }
  changed_data("the model's variables differ")
}

same_values <- function(actual, expected) {
  if (identical(actual, expected, num.eq = FALSE, single.NA = FALSE)) {
    return(TRUE)
  }
  if (is.numeric(unclass(expected)) && !is.factor(expected)) {
    is.numeric(unclass(actual)) && same_numbers(as.vector(unclass(actual)), as.vector(unclass(expected)))
  } else {
    identical(as.character(actual), as.character(expected))
  }
}

unchecked_rows <- function(fit, data, scores) {
  remedy <- paste(
    "Fit with model = TRUE, or pass exactly its rows, in its order, as `data`.",
    "If those are only a part of a survey, state `clusters_drawn` too."
  )
  if (is.null(data) || nrow(data) != nrow(scores)) abort("The fit kept no copy of its data. ", remedy)
  # Some estfun() methods look the data up again. Scores from changed data do not sum to zero.
  if (!sums_to_zero(scores)) {
    abort(
      "The scores do not sum to zero. Either the data no longer match the fit, or it has not converged, or estfun() ",
      "does not allow for its weights, strata or penalty. ", remedy
    )
  }
  warn(
    "unchecked-rows",
    "The fit kept no copy of its data, so the order of `data` could not be checked. Fit with model = TRUE."
  )
  new_rows(data)
}
