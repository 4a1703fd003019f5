# lm, glm, ivreg, and anything else with estfun() and bread().
read_sandwich <- function(fit, data) {
  if (inherits(fit, "mlm")) abort("This takes one outcome at a time. Fit each on its own.")
  # With na.exclude, estfun() and weights() would be padded with the dropped rows.
  if (is.list(fit) && !is.null(fit[["na.action"]])) class(fit$na.action) <- "omit"
  pieces <- tryCatch(scores_and_bread(fit), error = function(error) {
    abort("`fit` must be a fixest fit, or have sandwich's estfun() and bread(): ", conditionMessage(error))
  })
  scores <- pieces$scores
  frame <- if (is.list(fit)) fit[["model"]]
  rows <- if (is.data.frame(frame)) match_model_frame(fit, frame, data) else unchecked_rows(fit, data, scores)
  if (length(rows$positions) != nrow(scores)) abort("estfun() does not return one row for each row of the fit.")

  weights <- if (inherits(fit, "glm")) fit$prior.weights else if (is.data.frame(frame)) stats::model.weights(frame)
  kept <- new_rows(scores, if (is.null(weights)) seq_len(nrow(scores)) else which(weights > 0))
  keep <- function(values) if (!is.null(values)) take_rows(kept, values)
  rows <- new_rows(rows$data, keep(rows$positions))
  names <- colnames(scores) %||% names(stats::coef(fit)) %||% paste0("b", seq_len(ncol(scores)))
  # These three count only rows of positive weight in bread().
  n_bread <- if (inherits(fit, c("lm", "ivreg"))) length(kept$positions) else nrow(scores)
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
    endogenous = endogenous, hidden = if (family != "other") unlist(lapply(c(offsets, fit$call$offset), all.vars))
  )
  if (family == "other") record else add_index_model(record, fit, frame, names, keep)
}

scores_and_bread <- function(fit) {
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
    rebuilt <- stats::model.frame(
      stats::delete.response(attr(frame, "terms")), changed,
      na.action = stats::na.pass, xlev = fit$xlevels %||% fit$levels
    )
    stats::model.matrix(terms, rebuilt, contrasts)[, names, drop = FALSE]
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
  data <- data %||% tryCatch(eval(fit$call$data, envir), error = function(error) NULL)
  if (!is.data.frame(data)) abort("The fit's data are not there as a data frame. Pass them as `data`.")
  variables <- as.list(attr(terms, "predvars") %||% attr(terms, "variables"))[-1]
  if (is.null(terms)) variables <- lapply(names(frame), as.name)
  check_variables_in_data(unlist(lapply(variables, all.vars)), data, envir)
  names(variables) <- names(frame)[seq_along(variables)]
  if ("(weights)" %in% names(frame)) variables[["(weights)"]] <- fit$call$weights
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
  remedy <- "Fit with model = TRUE, or pass exactly its rows, in its order, as `data`."
  if (is.null(data) || nrow(data) != nrow(scores)) abort("The fit kept no copy of its data. ", remedy)
  # Some estfun() methods look the data up again. Scores from changed data do not sum to zero.
  if (any(abs(colSums(scores)) > 1e-3 * sqrt(colSums(scores^2)) + 1e-10)) changed_data("the scores do not sum to zero")
  warn("The fit kept no copy of its data, so the order of `data` could not be checked. Fit with model = TRUE.")
  new_rows(data)
}
