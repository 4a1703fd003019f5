# Methods for broom, and for modelsummary, which asks the package parameters first.
# nolint start: object_name_linter.

#' @exportS3Method generics::tidy
tidy.mw_result <- function(x, conf.int = FALSE, conf.level = 0.95, ...) {
  tidied <- data.frame(
    term = rownames(x), estimate = x$Estimate, std.error = x[["Std. Error"]], statistic = x[["t value"]],
    p.value = x[["Pr(>|t|)"]], df = unname(each_df(stats::vcov(x)))
  )
  with_limits(tidied, if (conf.int) stats::confint(x, level = conf.level))
}

with_limits <- function(tidied, limits) {
  if (is.null(limits)) tidied else cbind(tidied, conf.low = unname(limits[, 1]), conf.high = unname(limits[, 2]))
}

#' @exportS3Method generics::glance
glance.mw_result <- function(x, ...) {
  variance <- attr(x, "vcov")
  data.frame(nobs = nobs.mw_result(x), df = attr(variance, "df"), vcov.type = attr(variance, "label"))
}

#' @exportS3Method generics::tidy
tidy.mw_ape <- tidy.mw_result

#' @exportS3Method generics::glance
glance.mw_ape <- glance.mw_result

#' @exportS3Method generics::tidy
tidy.mw_test <- function(x, conf.int = FALSE, conf.level = 0.95, ...) {
  tidied <- data.frame(term = x$name, estimate = x$estimate, statistic = x$statistic, p.value = x$pvalue)
  with_limits(tidied, if (conf.int && !is.null(attr(x, "interval"))) stats::confint(x, level = conf.level))
}

#' @exportS3Method generics::glance
glance.mw_test <- function(x, ...) data.frame(x[c("null", "reps", "enumerated", "seed")], vcov.type = x$label)

#' @exportS3Method generics::tidy
tidy.mw_score_test <- function(x, conf.int = FALSE, conf.level = 0.95, ...) {
  if (conf.int) score_table(x, conf.level) else score_table(x, attr(x, "level"))[1, 1:5]
}

#' @exportS3Method generics::glance
glance.mw_score_test <- function(x, ...) data.frame(x[c("null", "df")], vcov.type = x$label)

#' @exportS3Method generics::tidy
tidy.mw_table <- function(x, ...) as.data.frame(c(x), check.names = FALSE)

# A data frame would otherwise be read as draws from a posterior.
#' @exportS3Method parameters::model_parameters
model_parameters.mw_result <- function(model, ci = 0.95, exponentiate = FALSE, ...) {
  tidied <- tidy.mw_result(model, TRUE, ci %||% 0.95)
  names(tidied) <- c("Parameter", "Coefficient", "SE", "t", "p", "df_error", "CI_low", "CI_high")
  tidied$CI <- ci %||% 0.95
  if (isTRUE(exponentiate)) tidied <- exponentiated(tidied)
  structure(tidied, class = c("parameters_model", "data.frame"), ci = ci, exponentiate = isTRUE(exponentiate))
}

#' @exportS3Method parameters::model_parameters
model_parameters.mw_ape <- model_parameters.mw_result

exponentiated <- function(table) {
  columns <- intersect(c("Coefficient", "CI_low", "CI_high"), names(table))
  table[columns] <- lapply(table[columns], exp)
  table$SE <- table$SE * table$Coefficient
  table
}

#' @exportS3Method parameters::model_parameters
model_parameters.mw_fixest <- function(model, ci = 0.95, exponentiate = FALSE, vcov = NULL, ...) {
  if (!is.null(vcov)) {
    return(parameters::model_parameters(without_design(model), ci = ci, exponentiate = exponentiate, vcov = vcov, ...))
  }
  rows <- model$mwinfer$rows
  variance <- structure(diag(nrow(rows)), dimnames = rep(list(rownames(rows)), 2), dfs = row_dfs(model))
  table <- as.data.frame(model$coeftable[, , drop = FALSE])
  model_parameters.mw_result(structure(table, vcov = variance, class = c("mw_result", "data.frame")), ci, exponentiate)
}

#' @exportS3Method modelsummary::glance_custom
glance_custom.mw_fixest <- function(x, ...) data.frame(vcov.type = attr(x$cov.scaled, "vcov_type"))

# nolint end
