# A fit, as the engine needs it: `rows`, a small `about` list, and functions that return its vectors.
read_fit <- function(fit, data, design) {
  if (inherits(fit, "fixest_multi")) abort("This takes one model at a time. Pick one with fit[[i]].")
  if (!is.null(data) && !is.data.frame(data)) abort("`data` must be a data frame.")
  design_arguments(design)
  record <- if (inherits(fit, "fixest")) read_fixest(fit, data) else read_sandwich(fit, data)
  family <- record$glm_family
  canonical <- c(gaussian = "identity", poisson = "log", quasipoisson = "log", binomial = "logit",
                 quasibinomial = "logit", Gamma = "inverse", inverse.gaussian = "1/mu^2")
  usual <- is.null(family) || identical(unname(canonical[family$family]), family$link)
  if (!usual && record$about$family != "probit" && design$hessian == "observed") {
    warn(
      "With the ", family$link, " link this fit provides only the expected Hessian, which is wrong if the model ",
      "is misspecified. Set `hessian = \"expected\"` to accept it."
    )
  }
  if (isFALSE(record$converged)) warn("The fit did not converge, so its scores may mean nothing.")
  record$parts <- Filter(Negate(is.null), record$parts)
  record$about$parts <- I(names(record$parts))
  record
}

ask_about_fit <- function(action, fit, design, data, options = list(), provide_more = NULL) {
  record <- read_fit(fit, data, design)
  provide <- function(what, name, payload) {
    switch(what,
      part = if (is.function(record$parts[[name]])) record$parts[[name]]() else record$parts[[name]],
      effect = record$effects[[as.integer(name)]],
      regressors = changed_regressors(record, name, payload),
      provide_more(what, name, payload, record$rows)
    )
  }
  ask_engine(action, design, record$rows, options, record$about, provide)
}

changed_regressors <- function(record, variable, numbers) {
  if (!nzchar(variable)) {
    return(record$fitted_regressors())
  }
  frame <- rows_frame(record$rows, intersect(names(record$rows$data), record$variables))
  original <- frame[[variable]]
  frame[[variable]] <- decode_column(numbers, original)
  n_rows <- nrow(frame)
  if (!is.numeric(original) || all(numbers == numbers[1]) && variable %in% record$about$categorical) {
    # One more row for each level, since a factor set to a single value would lose its contrasts.
    frame <- rbind(frame, rows_frame(record$rows, names(frame))[!duplicated(original), , drop = FALSE])
  }
  record$regressors(frame)[seq_len(n_rows), , drop = FALSE]
}

describe_fit <- function(names, family, outcomes, regressors, formula, rows, ...) {
  columns <- function(variables) I(enc2utf8(intersect(as.character(variables), names(rows$data))))
  defaults <- list(
    n_slopes = length(names), n_effects = 0, n_separated = 0, convention = NULL, separable = TRUE,
    hidden = character(0), endogenous = character(0)
  )
  about <- utils::modifyList(defaults, list(...))
  about[c("hidden", "endogenous")] <- lapply(about[c("hidden", "endogenous")], columns)
  c(about, list(
    names = I(enc2utf8(names)), family = family, regressors = columns(regressors),
    outcomes = columns(c(setdiff(outcomes, regressors), about$endogenous)),
    categorical = I(enc2utf8(categorical_variables(formula)))
  ))
}

categorical_variables <- function(term) {
  if (!is.call(term)) {
    return(character(0))
  }
  wraps <- deparse1(term[[1]]) %in% c("factor", "as.factor", "ordered", "C", "i") && is.name(term[[2]])
  c(if (wraps) as.character(term[[2]]), unlist(lapply(as.list(term)[-1], categorical_variables)), character(0))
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

same_numbers <- function(actual, expected, tolerance = 1e-9) {
  if (length(actual) != length(expected)) {
    return(FALSE)
  }
  gap <- unclass(actual) - expected
  isTRUE(max(max(gap), -min(gap)) <= tolerance * max(max(expected), -min(expected)))
}
