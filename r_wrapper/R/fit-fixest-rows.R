# Whether the data still hold the rows of a fixest fit.

# A column or an expression on the given rows, or NULL where it cannot be evaluated.
fixest_values <- function(term, fit, rows) {
  tryCatch({
    if (is.character(term)) term <- if (term %in% names(rows$data)) as.name(term) else str2lang(term)
    take_rows(rows, eval(term, rows$data, fit$call_env))
  }, error = function(error) NULL)
}

# What identifies fixed effect k: one vector, or several for a^b.
effect_parts <- function(k, fit, rows) {
  parts <- lapply(strsplit(fit$fixef_vars[k], "^", fixed = TRUE)[[1]], fixest_values, fit, rows)
  lapply(Filter(is.atomic, Filter(length, parts)), function(values) as.vector(unclass(values)))
}

# fixest keeps no copy of its data, but rows that give the same outcome, index and fixed effects are the fit's.
check_fixest_rows <- function(fit, rows, outcome, columns) {
  linear <- fit$method_type == "feols"
  expected <- fit$fitted.values + (fit$iv_residuals %||% fit$residuals)
  if (is.factor(outcome) || !same_numbers(outcome, expected)) changed_data("the outcome differs")
  index <- if (linear) expected - fit$residuals else fit$linear.predictors
  rebuilt <- (fit$sumFE %||% 0) + (fit[["offset"]] %||% 0)
  bare <- without_backticks(columns)
  plain <- vapply(bare, function(name) is.vector(rows$data[[name]], "numeric"), NA)
  if (all(plain | columns == "(Intercept)")) {
    # Several times faster than model.matrix() on long data.
    for (k in seq_along(columns)) {
      rebuilt <- rebuilt + fit$coefficients[[k]] * (if (plain[k]) rows_column(rows, bare[k]) else 1)
    }
  } else {
    rebuilt <- rebuilt + drop(tryCatch(fixest_regressors(fit, rows, columns), error = function(error) {
      changed_data(paste0("the regressors cannot be rebuilt (", trimws(conditionMessage(error)), ")"))
    }) %*% fit$coefficients)
  }
  if (!same_numbers(rebuilt + 0 * index, index, 1e-6)) changed_data("the regressors differ")
  check_tied_rows(fit, rows)
}

# Rows that tie on the outcome and the regressors can still differ in anything else that enters a score.
check_tied_rows <- function(fit, rows) {
  for (part in c("weights", "offset")) {
    stated <- fit$call[[part]]
    current <- if (is.call(stated) && identical(stated[[1]], as.name("~"))) fixest_values(stated[[2]], fit, rows)
    if (length(current) && !same_numbers(current, fit[[part]])) changed_data(paste("the", part, "differ"))
  }
  for (k in seq_along(fit$fixef_id)) {
    ids <- as.vector(fit$fixef_id[[k]])
    example <- integer(fit$fixef_sizes[[k]])
    example[ids] <- seq_along(ids)
    for (values in effect_parts(k, fit, rows)) {
      if (!identical(values[example][ids], values)) {
        changed_data(paste0("the fixed effect '", fit$fixef_vars[k], "' differs"))
      }
    }
  }
  for (name in intersect(names(fit$slope_variables_reordered), names(rows$data))) {
    if (!same_numbers(rows_column(rows, name), fit$slope_variables_reordered[[name]])) {
      changed_data(paste0("the slope variable '", name, "' differs"))
    }
  }
  for (stage in fit$iv_first_stage) {
    stage$data <- rows$data
    check_fixest_rows(stage, rows, stage$fitted.values + stage$residuals, names(stage$coefficients))
  }
}
