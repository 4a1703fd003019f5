read_fixest <- function(fit, data) {
  check_fixest(fit)
  check_own_variance(fit)
  fit <- with_stage(fit)
  # After `subset`, data.save = TRUE keeps only the model's own columns, so the clusters are not among them.
  if (!is.null(fit$obs_selection[["subset"]])) fit$data <- NULL
  data <- data %||% tryCatch(as.data.frame(fixest::fixest_data(fit)), error = function(error) {
    abort("The fit's data are no longer there. Pass them as `data`.")
  })
  if (nrow(data) != fit$nobs_origin) {
    changed_data(paste("they have", nrow(data), "rows, and the fit was given", fit$nobs_origin))
  }
  rows <- if (length(fit$obs_selection)) new_rows(data, fixest::obs(fit)) else new_rows(data)
  formulas <- fit$fml_all
  variables <- c(unlist(lapply(formulas, fixest_variables), use.names = FALSE), fit$panel.id)
  check_variables_in_data(variables, data, fit$call_env)
  sample <- fixest_sample(fit, rows, variables)
  # model.matrix() takes the basis of poly() or scale() from here, and would otherwise look the data up again.
  fit$data <- sample$data

  coefficients <- fit$coefficients
  endogenous <- if (!is.null(formulas$iv)) all.vars(formulas$iv[[2]])
  columns <- names(coefficients)
  fitted_names <- match(columns, fit$iv_endo_names_fit)
  columns[!is.na(fitted_names)] <- sub("^fit_", "", columns[!is.na(fitted_names)])
  regressors <- function(changed) fixest_regressors(fit, changed, columns)
  linear <- fit$method_type == "feols"
  outcome <- fixest_outcome(fit, sample)
  index <- function() if (linear) outcome - fit$residuals else fit$linear.predictors
  check_fixest_rows(fit, sample, outcome, columns)

  slopes <- fit$slope_flag %||% integer(length(fit$fixef_id))
  family <- if (!linear) family_name(fit$family) else if (length(endogenous)) "iv" else "linear"
  absorbed <- if (any(slopes != 0) && family != "other") absorbed_slopes(fit)
  if (any(slopes != 0)) family <- "other"
  right <- fixest_variables(formulas$linear[[3]])
  about <- describe_fit(
    names(coefficients), family, all.vars(formulas$linear[[2]]), right, formulas$linear[[3]], rows,
    n_slopes = length(coefficients) + sum(abs(slopes) * fit$fixef_sizes), n_effects = sum(slopes >= 0),
    convention = fixest_convention(fit), endogenous = endogenous, dropped = fit$collin.var,
    separable = (linear || family == "linear") && !identical(fit$iv_stage, 1),
    hidden = c(all.vars(formulas$fixef), all.vars(fit$call$offset), unlist(lapply(formulas, lagged_variables)))
  )
  about$slopes <- if (length(absorbed)) I(enc2utf8(absorbed$names))
  excluded <- fit$iv_inst_names_xpd %||% if (length(endogenous)) colnames(fixest_instruments(fit, sample, TRUE))
  if (length(endogenous)) about <- with_instruments(about, excluded, names(coefficients)[!is.na(fitted_names)])
  list(
    rows = rows, sample = sample, about = about, variables = variables, panel = fit$panel.id, glm_family = fit$family,
    converged = fit$convStatus, effects = fit$fixef_id[slopes >= 0], regressors = regressors,
    fitted_regressors = function() regressors(sample),
    parts = list(
      coef = coefficients, scores = sandwich::estfun(fit), bread = sandwich::bread(fit) / fit$nobs,
      weights = fit[["weights"]], offset = fit[["offset"]], index = index,
      outcome = function() as.double(outcome), separated = if (!linear) function() count_separated(fit, sample),
      instruments = if (length(endogenous)) or_nothing(fixest_instruments(fit, sample, excluded)),
      net_instruments = if (any(slopes != 0) && length(endogenous)) or_nothing(net_instruments(fit)),
      slope_levels = absorbed$levels, slope_values = absorbed$values,
      residuals = if (linear) fit$residuals else fit$working_residuals,
      working_weights = if (linear) fit[["weights"]] else fit$irls_weights / fit$dispersion
    )
  )
}

# fixest keeps its slopes in the order in which it absorbs their factors.
absorbed_slopes <- function(fit) {
  factors <- rep(fit$fe.reorder, abs(fit$slope_flag_reordered))
  values <- fit$slope_variables_reordered
  list(
    names = paste0(fit$fixef_vars[factors], "[", names(values), "]"),
    levels = function() unlist(fit$fixef_id[factors], use.names = FALSE),
    values = function() as.double(unlist(values, use.names = FALSE))
  )
}

# For a part that only some requests need. The engine says so if it must do without.
or_nothing <- function(value) function() tryCatch(value, error = function(error) numeric(0))

check_fixest <- function(fit) {
  if (!requireNamespace("fixest", quietly = TRUE)) abort("Install the fixest package to read this fit.")
  if (isTRUE(fit$lean)) abort("A lean fit has no scores. Fit again with lean = FALSE.")
  if (!fit$method_type %in% c("feols", "feglm") || isTRUE(fit$is_fit)) {
    abort("From fixest, a design takes feols(), fepois() and feglm() fits, not ", fit$method, "().")
  }
  if (!length(fit$coefficients) || anyNA(fit$coefficients)) abort("The model has no coefficients to work on.")
}

# Estimators such as did2s return their last stage as a fixest fit, with a variance that allows for the earlier ones.
check_own_variance <- function(fit) {
  variance <- fit$cov.scaled
  given <- fit$summary_flags$vcov
  named <- is.null(given) || is.character(given) || inherits(given, c("formula", "fixest_vcov_request"))
  if (!named && !is.null(variance) && is.null(attr(variance, "ssc")) && !inherits(variance, "mw_vcov")) {
    warn(
      "foreign-variance",
      "This fit holds a variance that fixest did not compute ('", attr(variance, "vcov_type"), "'). If it is the last ",
      "stage of another estimator, as from did2s(), the design's variance leaves out the earlier stages and is ",
      "wrong: for did2s(), use mw_did2s(). Otherwise pass the fit without that variance."
    )
  }
}

# During an estimation, fixest asks for each stage's variance before it has marked the stage.
with_stage <- function(fit) {
  if (isTRUE(fit$is_iv) && is.null(fit$iv_stage)) {
    second <- !is.null(fit$fml_all$iv)
    fit$iv_stage <- 1 + second
    if (second) fit$iv_endo_names_fit <- paste0("fit_", fit$iv_endo_names)
  }
  fit
}

# In i(a, i.b), the column is b.
fixest_variables <- function(formula) union(all.vars(formula), sub("^i\\.", "", all.vars(formula)))

lagged_variables <- function(term) {
  unlist(lapply(calls_to(term, c("l", "f", "d")), all.vars))
}

# The fit's rows within the data that its terms were evaluated on. Unlike lm(), fixest applies `subset` first.
fixest_sample <- function(fit, rows, variables) {
  subset <- fit$obs_selection[["subset"]]
  if (is.null(subset)) {
    return(rows)
  }
  chosen <- new_rows(rows$data, seq_len(nrow(rows$data))[subset])
  used <- intersect(c(variables, all.vars(fit$call$weights), all.vars(fit$call$offset)), names(rows$data))
  columns <- lapply(stats::setNames(nm = used), function(name) rows_column(chosen, name))
  size <- length(chosen$positions)
  data <- structure(columns, class = "data.frame", row.names = c(NA, -size))
  new_rows(data, Reduce(`[`, fit$obs_selection[-1], seq_len(size)))
}

fixest_outcome <- function(fit, rows) {
  term <- fit$fml_all$linear[[2]]
  # A first stage's outcome is the name of a regressor, such as x:g, and not code.
  if (isTRUE(fit$iv_stage == 1) && !deparse1(term) %in% names(rows$data)) {
    return(fit$fitted.values + fit$residuals)
  }
  take_rows(rows, tryCatch(
    # Only fixest can evaluate its lags.
    if (length(lagged_variables(term))) stats::model.matrix(fit, data = rows$data, type = "lhs") else
      eval(term, rows$data, fit$call_env),
    error = function(error) changed_data("the outcome cannot be rebuilt")
  ))
}

without_backticks <- function(names) sub("^`([^`]*)`$", "\\1", names)

fixest_regressors <- function(fit, rows, columns) {
  # fixest cannot rebuild an endogenous regressor whose name is in backticks.
  bare <- without_backticks(columns)
  if (any(bare != columns) && all(bare %in% c(names(Filter(is.numeric, rows$data)), "(Intercept)"))) {
    one <- function(name) if (name == "(Intercept)") rep(1, length(rows$positions)) else rows_column(rows, name)
    return(do.call(cbind, stats::setNames(lapply(bare, one), columns)))
  }
  matrix <- fixest_matrix(fit, rows, "rhs", collin.rm = FALSE)
  if (nrow(matrix) != nrow(rows$data) || !all(columns %in% colnames(matrix))) changed_data("the regressors differ")
  take_rows(rows, matrix[, columns, drop = FALSE])
}

fixest_instruments <- function(fit, rows, excluded) {
  take_rows(rows, fixest_matrix(fit, rows, "iv.inst", collin.rm = FALSE)[, excluded, drop = FALSE])
}

# The regressors and then the excluded instruments, net of the fixed effects, from the first stages' own scores.
net_instruments <- function(fit) {
  first <- fit$iv_first_stage[[1]]
  net <- sandwich::estfun(first) / replace(first$residuals * (fit[["weights"]] %||% 1), first$residuals == 0, Inf)
  colnames(net) <- names(first$coefficients)
  endogenous <- vapply(fit$iv_first_stage, function(stage) c(net %*% stage$coefficients) + stage$residuals, net[, 1])
  colnames(endogenous) <- fit$iv_endo_names_fit
  cbind(net, endogenous)[, union(names(fit$coefficients), colnames(net)), drop = FALSE]
}

# On new data fixest wants every name in the formula to be a column, even a constant or sunab's .F.
fixest_matrix <- function(fit, rows, type, ...) {
  # It also parses the outcome's name, which in a first stage need not be code.
  fit$fml[[2]] <- fit$fml_all$linear[[2]] <- quote(outcome)
  tryCatch(stats::model.matrix(fit, data = rows$data, type = type, ...), error = function(error) {
    if (!identical(rows$data, fit$data)) stop(error)
    stats::model.matrix(fit, type = type, sample = "original", ...)
  })
}

# As fixest ranks them: inside the `vcov` formula, in a request such as vcov_cluster(), or as an argument.
stated_ssc <- function(fit) {
  vcov <- fit$summary_flags$vcov
  request <- if (inherits(vcov, "fixest_vcov_request")) vcov
  formula <- request$vcov %||% vcov
  inline <- if (inherits(formula, "formula")) calls_to(formula, c("ssc", "fixest::ssc"))
  if (length(inline)) {
    return(eval(inline[[1]], list(ssc = fixest::ssc), environment(formula) %||% fit$call_env))
  }
  request$ssc %||% fit$summary_flags$ssc
}

fixest_convention <- function(fit) {
  ssc <- stated_ssc(fit) %||% tryCatch(fixest::getFixest_ssc("cluster"), error = function(error) NULL)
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

# Rows that fixest dropped because a fixed effect predicts their outcome perfectly. It lists them together with
# singletons and incomplete rows, which do not count.
count_separated <- function(fit, sample) {
  if (!length(unlist(fit$fixef_removed))) {
    return(0)
  }
  steps <- fit$obs_selection[setdiff(seq_along(fit$obs_selection), match("subset", names(fit$obs_selection)))]
  before <- utils::head(steps, match("obsRemoved", names(steps), 1) - 1)
  offered <- new_rows(sample$data, Reduce(`[`, before, seq_len(nrow(sample$data))))
  kept <- offered$positions %in% sample$positions
  effects <- lapply(seq_along(fit$fixef_id), function(k) {
    parts <- lapply(effect_parts(k, fit, offered), function(values) match(values, values))
    key <- if (length(parts) == 1) parts[[1]] else do.call(paste, c(parts, list(character(length(kept)))))
    match(key, key)
  })
  variables <- intersect(unlist(lapply(fit$fml_all, fixest_variables)), names(sample$data))
  lost_level <- Reduce(`|`, lapply(effects, function(ids) !ids %in% ids[kept]))
  left <- kept | lost_level & stats::complete.cases(rows_frame(offered, variables))
  repeat {
    alone <- left & !kept & Reduce(`|`, lapply(effects, function(ids) tabulate(ids[left], length(ids))[ids] == 1))
    if (!any(alone)) break
    left <- left & !alone
  }
  sum(left & !kept)
}
