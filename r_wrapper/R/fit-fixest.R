read_fixest <- function(fit, data) {
  check_fixest(fit)
  data <- data %||% tryCatch(as.data.frame(fixest::fixest_data(fit)), error = function(error) {
    abort("The fit's data are no longer there. Pass them as `data`.")
  })
  if (nrow(data) != fit$nobs_origin) {
    changed_data(paste("they have", nrow(data), "rows, and the fit was given", fit$nobs_origin))
  }
  rows <- if (length(fit$obs_selection)) new_rows(data, fixest::obs(fit)) else new_rows(data)
  formulas <- fit$fml_all
  variables <- unique(unlist(lapply(formulas, all.vars)))
  check_variables_in_data(variables, data, fit$call_env)

  coefficients <- stats::coef(fit)
  endogenous <- if (!is.null(formulas$iv)) all.vars(formulas$iv[[2]])
  columns <- names(coefficients)
  fitted_names <- match(columns, fit$iv_endo_names_fit)
  columns[!is.na(fitted_names)] <- sub("^fit_", "", columns[!is.na(fitted_names)])
  regressors <- function(frame) fixest_regressors(fit, frame, columns)
  fitted_regressors <- function() take_rows(rows, regressors(data))
  linear <- fit$method_type == "feols"
  outcome <- eval(formulas$linear[[2]], data, fit$call_env)
  index <- function() if (linear) take_rows(rows, outcome) - fit$residuals else fit$linear.predictors
  check_fixest_rows(fit, rows, take_rows(rows, outcome), columns, fitted_regressors)

  slopes <- fit$slope_flag %||% integer(length(fit$fixef_id))
  family <- if (!linear) family_name(fit$family) else if (length(endogenous)) "iv" else "linear"
  if (any(slopes != 0)) family <- "other"
  right <- all.vars(formulas$linear[[3]])
  about <- describe_fit(
    names(coefficients), family, all.vars(formulas$linear[[2]]), right, formulas$linear[[3]], rows,
    n_slopes = length(coefficients) + sum(abs(slopes) * fit$fixef_sizes), n_effects = sum(slopes >= 0),
    convention = fixest_convention(fit), separable = !identical(fit$iv_stage, 1), endogenous = endogenous,
    hidden = c(all.vars(formulas$fixef), all.vars(fit$call$offset)),
    n_separated = if (linear) 0 else count_separated(fit, data)
  )
  list(
    rows = rows, about = about, variables = variables, glm_family = fit$family,
    converged = fit$convStatus, effects = fit$fixef_id[slopes >= 0], regressors = regressors,
    fitted_regressors = fitted_regressors,
    parts = list(
      coef = coefficients, scores = sandwich::estfun(fit), bread = sandwich::bread(fit) / fit$nobs,
      weights = fit[["weights"]], offset = fit[["offset"]], index = index,
      outcome = function() as.double(take_rows(rows, outcome)),
      residuals = if (linear) fit$residuals else fit$working_residuals,
      working_weights = if (linear) fit[["weights"]] else fit$irls_weights / fit$dispersion
    )
  )
}

check_fixest <- function(fit) {
  if (!requireNamespace("fixest", quietly = TRUE)) abort("Install the fixest package to read this fit.")
  if (isTRUE(fit$lean)) abort("A lean fit has no scores. Fit again with lean = FALSE.")
  if (!fit$method_type %in% c("feols", "feglm") || isTRUE(fit$is_fit)) {
    abort("From fixest, a design takes feols(), fepois() and feglm() fits, not ", fit$method, "().")
  }
  if (!length(fit$coefficients) || anyNA(fit$coefficients)) abort("The model has no coefficients to work on.")
  if (isTRUE(fit$is_sunab) || "sunab" %in% all.names(fit$fml)) {
    abort("sunab() aggregates its coefficients after the fit, which a design cannot follow. Use i() terms.")
  }
}

fixest_regressors <- function(fit, frame, columns) {
  matrix <- stats::model.matrix(fit, data = frame, type = "rhs", collin.rm = FALSE)
  if (nrow(matrix) != nrow(frame) || !all(columns %in% colnames(matrix))) changed_data("the regressors differ")
  matrix[, columns, drop = FALSE]
}

# fixest keeps no copy of its data, but rows that give the same outcome, index and fixed effects are the fit's.
check_fixest_rows <- function(fit, rows, outcome, columns, fitted_regressors) {
  linear <- fit$method_type == "feols"
  expected <- fit$fitted.values + (fit$iv_residuals %||% fit$residuals)
  if (is.factor(outcome) || !same_numbers(outcome, expected)) changed_data("the outcome differs")
  index <- if (linear) expected - fit$residuals else fit$linear.predictors
  rebuilt <- (fit$sumFE %||% 0) + (fit[["offset"]] %||% 0)
  plain <- vapply(columns, function(name) is.vector(rows$data[[name]], "numeric"), NA)
  if (all(plain | columns == "(Intercept)")) {
    # Several times faster than model.matrix() on long data.
    for (k in seq_along(columns)) {
      rebuilt <- rebuilt + fit$coefficients[[k]] * (if (plain[k]) rows_column(rows, columns[k]) else 1)
    }
  } else {
    rebuilt <- rebuilt + drop(tryCatch(fitted_regressors(), error = function(error) {
      changed_data("the regressors cannot be rebuilt")
    }) %*% fit$coefficients)
  }
  if (!same_numbers(rebuilt + 0 * index, index, 1e-6)) changed_data("the regressors differ")
  check_tied_rows(fit, rows)
}

# Rows that tie on the outcome and the regressors can still differ in anything else that enters a score.
check_tied_rows <- function(fit, rows) {
  evaluate <- function(expression) {
    tryCatch(take_rows(rows, eval(expression, rows$data, fit$call_env)), error = function(error) NULL)
  }
  for (part in c("weights", "offset")) {
    stated <- fit$call[[part]]
    current <- if (is.call(stated) && identical(stated[[1]], as.name("~"))) evaluate(stated[[2]])
    if (length(current) && !same_numbers(current, fit[[part]])) changed_data(paste("the", part, "differ"))
  }
  for (k in seq_along(fit$fixef_id)) {
    ids <- as.vector(fit$fixef_id[[k]])
    example <- integer(fit$fixef_sizes[[k]])
    example[ids] <- seq_along(ids)
    for (name in intersect(strsplit(fit$fixef_vars[k], "^", fixed = TRUE)[[1]], names(rows$data))) {
      values <- as.vector(unclass(rows_column(rows, name)))
      if (!identical(values[example][ids], values)) changed_data(paste0("the fixed effect '", name, "' differs"))
    }
  }
  for (stage in fit$iv_first_stage) {
    columns <- names(stage$coefficients)
    check_fixest_rows(stage, rows, stage$fitted.values + stage$residuals, columns, function() {
      take_rows(rows, fixest_regressors(stage, rows$data, columns))
    })
  }
}

fixest_convention <- function(fit) {
  ssc <- fit$summary_flags$ssc %||% tryCatch(fixest::getFixest_ssc("cluster"), error = function(error) NULL)
  if (is.null(ssc)) {
    return(NULL)
  }
  # The second names are those of fixest before 0.13.
  by_term <- (ssc$G.df %||% ssc$cluster.df) == "conventional"
  list(
    clusters = if (!(ssc$G.adj %||% ssc$cluster.adj)) "none" else if (by_term) "each" else "min",
    parameters = ssc$K.adj %||% ssc$adj,
    fixed_effects = sub("^nested$", "nonnested", ssc$K.fixef %||% ssc$fixef.K)
  )
}

# Rows that fixest dropped because a fixed effect predicts their outcome perfectly.
count_separated <- function(fit, data) {
  if (!length(unlist(fit$fixef_removed))) {
    return(0)
  }
  dropped <- -fit$obs_selection$obsRemoved
  before <- utils::head(fit$obs_selection, match("obsRemoved", names(fit$obs_selection)) - 1)
  positions <- Reduce(`[`, before, seq_len(nrow(data)))[dropped]
  variables <- intersect(unlist(lapply(fit$fml_all, all.vars)), names(data))
  sum(stats::complete.cases(as.data.frame(data)[positions, variables]))
}
