#' Gardner's two-stage difference in differences, under a design
#'
#' The first stage is fitted on the untreated rows, and the variance allows for it. Treated rows whose unit or period
#' has no untreated row are dropped, with a warning that counts them. With `small_sample = "none"` the standard errors
#' are those of the package did2s. We recommend `small_sample = "jackknife"`.
#'
#' @param data A data frame.
#' @param yname,treatment,weights Names of columns. `treatment` is 1 or `TRUE` on the rows under treatment.
#' @param first_stage Covariates and fixed effects, such as `~ 0 | unit + year`.
#' @param second_stage The treatment's terms, such as `~ treated`, or `~ i(since, ref = -1)` with fixest installed.
#' @param design From [mw_design()].
#' @param alpha One less the level of the intervals.
#' @param x A result of `mw_did2s()`. Its second stage must be a factor of event time.
#' @param first,last The event times to average between. By default, all under treatment.
#' @param ... Passed to [plot()].
#' @return A table of class `mw_result`, which [mw_lincom()] and [mw_wald()] take. `mw_test_leads()` gives the joint
#'   test that the leads are zero, and `mw_average_lags()` the mean effect on the treated rows.
#' @examplesIf interactive() && mw_available()
#' d <- expand.grid(state = 1:30, year = 1:8)
#' d$treated <- d$year > d$state
#' d$y <- d$treated + sin(seq_len(240))
#' design <- mw_design(~state, small_sample = "jackknife")
#' mw_did2s(d, "y", ~ 0 | state + year, ~treated, "treated", design)
#' @export
mw_did2s <- function(data, yname, first_stage, second_stage, treatment, design, weights = NULL, alpha = 0.05) {
  if (!is.data.frame(data)) abort("`data` must be a data frame.")
  arguments <- design_arguments(design)
  first <- right_side(first_stage, "first_stage")
  second <- right_side(second_stage, "second_stage")
  if (!is_bar(first) || is_bar(first[[2]]) || is_bar(second)) {
    abort("Fixed effects belong in `first_stage`, and it needs some, as in ~ 0 | unit + year.")
  }
  frame <- as.data.frame(data)
  effects <- formula_names(first[[3]], "first_stage", environment(first_stage))
  treated <- numeric_column(frame, treatment, "treatment")
  terms <- stage_columns(second, frame, environment(second_stage), "second_stage", treated %in% 1)
  parts <- list(
    outcome = numeric_column(frame, yname, "yname"), treated = treated,
    weights = if (is.null(weights)) rep(1, nrow(frame)) else numeric_column(frame, weights, "weights"),
    effects = unlist(lapply(effects, effect_codes, frame)), terms = as.double(terms),
    covariates = as.double(stage_columns(first[[2]], frame, environment(first_stage), "first_stage"))
  )
  rows <- new_rows(data)
  options <- list(
    names = I(enc2utf8(as.character(colnames(terms)))), effects = I(enc2utf8(effects)),
    outcomes = c(one_column(yname, "yname"), one_column(treatment, "treatment")), alpha = alpha
  )
  serve <- serving(rows, function(what, name, payload) parts[[name]])
  reply <- ask_engine("did2s", c(list(design = arguments), describe_rows(rows)), options, serve)
  structure(new_result(reply, "mw_event_study"), events = reply$events, score = reply$score)
}

#' @rdname mw_did2s
#' @export
mw_test_leads <- function(x) {
  reply <- ask_about(estimates_of(x, NULL, NULL), "test_leads", list(events = events_of(x)))
  as.data.frame(reply[c("stat", "p", "df1", "df2")])
}

#' @rdname mw_did2s
#' @export
mw_average_lags <- function(x, first = NULL, last = NULL, alpha = 0.05) {
  options <- list(events = events_of(x), first = first, last = last, alpha = alpha)
  new_result(ask_about(estimates_of(x, NULL, NULL), "average_lags", options))
}

#' @rdname mw_did2s
#' @export
plot.mw_event_study <- function(x, alpha = 0.05, ...) {
  events <- jsonlite::parse_json(events_of(x))
  events <- events[intersect(names(events), rownames(x))]
  if (!length(events)) abort("The second stage has no event times. Give it one factor of them, such as i(since).")
  times <- vapply(events, function(event) as.double(event[[1]]), 0)
  colours <- ifelse(vapply(events, `[[`, NA, 2), "#D55E00", "#0072B2")
  limits <- stats::confint(x, names(events), 1 - alpha)
  defaults <- list(ylim = range(limits, 0), pch = 19, col = colours, xlab = "Event time", ylab = "Estimate")
  do.call(plot, c(list(times, stats::coef(x)[names(events)]), utils::modifyList(defaults, list(...))))
  graphics::segments(times, limits[, 1], times, limits[, 2], col = colours)
  graphics::abline(h = 0, col = "grey50")
  invisible(x)
}

events_of <- function(x) attr(x, "events") %||% abort("`x` must be a result of mw_did2s().")

right_side <- function(formula, argument) {
  if (!inherits(formula, "formula") || length(formula) != 2) abort("`", argument, "` must be a one-sided formula.")
  formula[[2]]
}

is_bar <- function(term) is.call(term) && identical(term[[1]], as.name("|"))

named_column <- function(frame, name) {
  if (!name %in% enc2utf8(names(frame))) abort("The data have no column '", name, "'.")
  rows_column(new_rows(frame), name)
}

numeric_column <- function(frame, name, argument) {
  values <- named_column(frame, if (is.character(name) && length(name) == 1) name else one_column(name, argument))
  if (!is.numeric(values) && !is.logical(values)) abort("`", argument, "` must name a numeric or logical column.")
  as.double(values)
}

# -1 where a label is missing.
effect_codes <- function(effect, frame) {
  names <- if (effect %in% names(frame)) effect else strsplit(effect, "^", fixed = TRUE)[[1]]
  columns <- lapply(names, named_column, frame = frame)
  keys <- do.call(paste, lapply(columns, function(values) match(values, unique(values))))
  replace(match(keys, unique(keys)), Reduce(`|`, lapply(columns, is.na)), -1L)
}

# Without the constant, and with NA on the rows that lack a variable.
stage_columns <- function(terms, frame, envir, argument, treated = logical(nrow(frame))) {
  if (length(calls_to(terms, "offset"))) abort("`", argument, "` takes no offset. Subtract it from the outcome.")
  formula <- stats::as.formula(call("~", with_powers(terms)), envir)
  check_variables_in_data(all.vars(formula), frame, envir)
  uses_i <- length(calls_to(terms, "i")) > 0
  tryCatch(
    if (uses_i) fixest_columns(terms, frame, envir) else plain_columns_of(formula, frame, treated),
    error = function(error) abort("`", argument, "` cannot be evaluated: ", conditionMessage(error))
  )
}

# As in fixest, ^ is a power.
with_powers <- function(term) {
  operator <- if (is.call(term)) deparse(term[[1]])[1] else ""
  if (operator %in% c("+", "-", "*", ":", "/", "(")) term[-1] <- lapply(term[-1], with_powers)
  if (operator == "^") call("I", term) else term
}

# A factor's levels are named as by i(). Its first is the reference, unless that has `treated` rows.
plain_columns_of <- function(formula, frame, treated) {
  terms <- stats::terms(formula, data = frame)
  variables <- stats::model.frame(terms, frame, na.action = stats::na.pass)
  attr(terms, "intercept") <- 1L
  # An ordered factor would otherwise get polynomials.
  variables[] <- lapply(variables, function(values) if (is.ordered(values)) factor(values, ordered = FALSE) else values)
  columns <- stats::model.matrix(terms, variables)
  dummies <- attr(columns, "assign") > 0 & colSums(columns != 0 & columns != 1, na.rm = TRUE) == 0
  if (any(rowSums(columns[treated, dummies, drop = FALSE]) == 0, na.rm = TRUE)) {
    attr(terms, "intercept") <- 0L
    columns <- stats::model.matrix(terms, variables)
  }
  columns[!stats::complete.cases(columns), ] <- NA
  labels <- c("", attr(terms, "term.labels"))[attr(columns, "assign") + 1]
  is_level <- labels %in% names(Filter(function(values) is.factor(values) || is.character(values), variables))
  colnames(columns)[is_level] <- paste0(labels, "::", substring(colnames(columns), nchar(labels) + 1))[is_level]
  columns[, nzchar(labels), drop = FALSE]
}

fixest_columns <- function(terms, frame, envir) {
  if (!requireNamespace("fixest", quietly = TRUE)) stop("i() needs the package fixest.")
  frame$mwinfer_outcome <- cos(seq_len(nrow(frame)))
  formula <- stats::as.formula(call("~", quote(mwinfer_outcome), call("+", 0, terms)), envir)
  fit <- fixest::feols(formula, frame, notes = FALSE, warn = FALSE, vcov = "iid", collin.tol = 1e-14)
  own <- stats::model.matrix(fit, type = "rhs", collin.rm = FALSE)
  columns <- matrix(NA_real_, nrow(frame), ncol(own), dimnames = list(NULL, colnames(own)))
  columns[fixest::obs(fit), ] <- own
  columns
}
