# A fit, as the engine needs it: `rows`, a small `about` list, and functions that return its vectors.
read_fit <- function(fit, data, design) {
  if (inherits(fit, "fixest_multi")) abort("This takes one model at a time. Pick one with fit[[i]].")
  if (!is.null(data) && !is.data.frame(data)) abort("`data` must be a data frame.")
  design_arguments(design)
  record <- if (inherits(fit, "fixest")) read_fixest(fit, data) else read_sandwich(fit, data)
  # Some versions of fixest and ivreg leave the offset out of the residuals, or even out of the estimate.
  if (length(record$about$endogenous) && length(record$parts$offset) && !sums_to_zero(record$parts$scores)) {
    abort("This IV fit's scores ignore its offset. Subtract the offset from the outcome, and fit again.")
  }
  family <- record$glm_family
  canonical <- c(gaussian = "identity", poisson = "log", quasipoisson = "log", binomial = "logit",
                 quasibinomial = "logit", Gamma = "inverse", inverse.gaussian = "1/mu^2")
  usual <- is.null(family) || identical(unname(canonical[family$family]), family$link)
  if (!usual && record$about$family != "probit" && design$hessian == "observed") {
    warn(
      "expected-hessian",
      "With the ", family$link, " link this fit provides only the expected Hessian, which is wrong if the model ",
      "is misspecified. Set `hessian = \"expected\"` to accept it."
    )
  }
  if (isFALSE(record$converged)) warn("not-converged", "The fit did not converge, so its scores may mean nothing.")
  record$parts <- Filter(Negate(is.null), record$parts)
  record$about$parts <- I(names(record$parts))
  record
}

serving_fit <- function(record, provide_more = NULL) {
  serving(record$rows, function(what, name, payload) {
    switch(what,
      part = if (is.function(record$parts[[name]])) record$parts[[name]]() else record$parts[[name]],
      effect = record$effects[[as.integer(name)]],
      regressors = changed_regressors(record, name, payload),
      provide_more(what, name, payload, record$rows)
    )
  })
}

ask_about_fit <- function(action, fit, design, data, options = list(), provide_more = NULL) {
  record <- read_fit(fit, data, design)
  request <- c(list(design = design_arguments(design), fit = record$about), describe_rows(record$rows))
  ask_engine(action, request, options, serving_fit(record, provide_more))
}

changed_regressors <- function(record, variable, numbers) {
  if (!nzchar(variable)) {
    return(record$fitted_regressors())
  }
  # Rows that the fit dropped stay in, because a lag or a mean was computed with them.
  sample <- record$sample %||% record$rows
  frame <- as.data.frame(sample$data)[intersect(names(sample$data), record$variables)]
  original <- take_rows(sample, frame[[variable]])
  values <- decode_column(numbers, original)
  evaluate <- function(frame) {
    # Assigning doubles to part of a classed column, such as a date, would be converted or refused.
    column <- if (is.double(values)) as.double(frame[[variable]]) else frame[[variable]]
    frame[[variable]] <- replace(column, sample$positions, values)
    record$regressors(new_rows(frame, sample$positions))
  }
  # A factor set to a single value can lose its contrasts. Extra rows are a last resort, as they would shift a mean.
  with_every_level <- function(error) {
    if (is.numeric(original) && any(numbers != numbers[1])) stop(error)
    extra <- frame[sample$positions[!duplicated(original)], , drop = FALSE]
    extra[setdiff(record$panel, variable)] <- NA
    evaluate(rbind(frame, extra))
  }
  tryCatch(tryCatch(evaluate(frame), error = with_every_level), error = function(error) {
    # The data were checked before, so ours can only mean that the model now has other terms.
    cause <- if (inherits(error, "mwinfer_error")) "its terms are then not the fit's." else conditionMessage(error)
    abort("The model's formula cannot be evaluated with '", variable, "' changed: ", cause)
  })
}

describe_fit <- function(names, family, outcomes, regressors, formula, rows, dropped, ...) {
  columns <- function(variables) I(enc2utf8(intersect(as.character(variables), names(rows$data))))
  defaults <- list(
    n_slopes = length(names), n_effects = 0, convention = NULL, separable = family %in% c("linear", "iv"),
    hidden = character(0), endogenous = character(0)
  )
  about <- utils::modifyList(defaults, list(...))
  about[c("hidden", "endogenous")] <- lapply(about[c("hidden", "endogenous")], columns)
  c(about, list(
    names = I(enc2utf8(names)), family = family, regressors = columns(regressors),
    outcomes = columns(c(setdiff(outcomes, regressors), about$endogenous)),
    categorical = I(enc2utf8(categorical_variables(formula))),
    collinear = columns(Filter(function(name) named_in(dropped, name, rows$data), c(regressors, about$endogenous)))
  ))
}

# What the call's `data` may mean: where the formula was made, the fit's own copy, or a function that is running.
find_data <- function(fit, envir) {
  look <- function(place) tryCatch(eval(fit$call$data, place), error = function(error) NULL)
  name <- if (is.name(fit$call$data)) as.character(fit$call$data)
  running <- Filter(function(frame) !is.null(name) && holds(frame, name), rev(user_frames()))
  Filter(is.data.frame, c(list(look(envir), fit[["data"]]), lapply(running, look)))
}

holds <- function(frame, name) exists(name, frame, inherits = FALSE)

user_frames <- function() Filter(function(frame) !isNamespace(parent.env(frame)), as.list(sys.frames()))

with_instruments <- function(about, excluded, instrumented) {
  c(about, list(excluded = I(enc2utf8(excluded)), instrumented = I(enc2utf8(instrumented))))
}

# Whether a variable is part of any of these coefficients. A factor's name runs on into that of its level.
named_in <- function(coefficients, variable, data) {
  end <- if (is.numeric(data[[variable]])) "(?![\\w.])"
  any(grepl(paste0("(?<![\\w.])\\Q", variable, "\\E", end), coefficients, perl = TRUE))
}

calls_to <- function(term, functions) {
  if (!is.call(term)) {
    return(list())
  }
  inner <- unlist(lapply(as.list(term)[-1], calls_to, functions), use.names = FALSE)
  c(if (deparse1(term[[1]]) %in% functions) list(term), inner)
}

categorical_variables <- function(term) {
  wrapped <- lapply(calls_to(term, c("factor", "as.factor", "ordered", "C", "i")), `[[`, 2)
  vapply(Filter(is.name, wrapped), as.character, "")
}

family_name <- function(family) {
  known <- c(
    "gaussian identity" = "linear", "binomial logit" = "logit", "binomial probit" = "probit",
    "poisson log" = "poisson"
  )
  found <- known[paste(sub("^quasi", "", family$family), family$link)]
  if (is.na(found)) "other" else unname(found)
}

changed_data <- function(what) {
  abort(
    "The data no longer match the fit: ", what, ". They were sorted or changed since. ",
    "Fit again, or pass the data as they were through `data`."
  )
}

# A variable from outside `data` would match the fit whatever the order of `data`.
check_variables_in_data <- function(variables, data, envir) {
  for (name in setdiff(variables, names(data))) {
    if (NROW(get0(name, envir)) == nrow(data)) {
      abort("The model's variable '", name, "' is not a column of the data, so its rows cannot be matched to them.")
    }
  }
}

sums_to_zero <- function(scores) all(abs(colSums(scores)) <= 1e-3 * sqrt(colSums(scores^2)) + 1e-10)

same_numbers <- function(actual, expected, tolerance = 1e-9) {
  if (length(actual) != length(expected)) {
    return(FALSE)
  }
  gap <- unclass(actual) - expected
  isTRUE(max(max(gap), -min(gap)) <= tolerance * max(max(expected), -min(expected)))
}
