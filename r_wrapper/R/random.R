# Without a seed of its own, a draw follows set.seed().
seed_or_draw <- function(seed) seed %||% sample.int(.Machine$integer.max, 1)

#' Draw whole cells of two dimensions
#'
#' The algorithmic subsampling of Chiang, Li and Sasaki. Each cell is drawn with probability
#' p = c min(G, H) / (G H). A seed gives the same draw whatever the row order, and the same as in Python.
#'
#' @param data A data frame.
#' @param cluster The two dimensions.
#' @param c,p Give one. By default `c = 1`.
#' @param scheme `"bernoulli"`, `"without_replacement"` or `"with_replacement"`.
#' @param seed A whole number. By default it is drawn from R's own generator.
#' @return A list. Fit any model on `data`, and pass `vcov` to [mw_vcov()] as its design. It also holds `c`,
#'   `p`, `scheme`, `n_cells` and `seed`.
#' @examplesIf mw_available()
#' data("PetersenCL", package = "sandwich")
#' sub <- mw_subsample(PetersenCL, ~ firm + year, p = 0.1, seed = 1)
#' mw_vcov(lm(y ~ x, sub$data), sub$vcov)
#' @export
mw_subsample <- function(data, cluster, c = NULL, p = NULL, scheme = "bernoulli", seed = NULL) {
  if (!is.data.frame(data)) abort("`data` must be a data frame.")
  design <- mw_design(cluster, method = "subsample")
  options <- list(c = c, p = p, scheme = scheme, seed = seed_or_draw(seed))
  rows <- new_rows(data)
  request <- c(list(design = design_arguments(design)), describe_rows(rows))
  reply <- ask_engine("subsample", request, options, serving(rows, NULL))
  drawn <- list(data = data[reply$rows, , drop = FALSE], vcov = design)
  append(drawn, reply[base::c("c", "p", "scheme", "n_cells", "seed")])
}

#' Test each estimator's coverage on your own data
#'
#' Keeps the fit's clusters and outcomes, redraws the treatment and the sampling as the design says, and
#' refits. `plot()` draws the result.
#'
#' @inheritParams mw_ape
#' @param treatment The regressor to redraw, or several that are redrawn together.
#' @param coefficient One of the treatment's coefficients, if it has several. By default, their average.
#' @param reps The number of draws.
#' @param seed A whole number. By default it is drawn from R's own generator.
#' @param effects_by Effects are constant unless this names a dimension, whose clusters each get a random
#'   effect, or an attribute, which the effect follows. Linear models only.
#' @param effect_sd The standard deviation of those effects. By default, that of the residuals.
#' @param assign A function of the data that returns a new treatment for each row.
#'   R's generator is seeded for each call. Where the design samples clusters, their columns hold fresh ids.
#' @param reweight A function of the data, with the treatment redrawn, that returns the weights. Weights that depend
#'   only on the treatment and the design's strata follow each draw without it.
#' @param progress Whether to show a progress bar.
#' @return A data frame with a row for each method. It prints with the assumptions that it made.
#' @examplesIf mw_available()
#' data("PetersenCL", package = "sandwich")
#' firms <- transform(PetersenCL, treated = firm %% 2)
#' mw_check_coverage(lm(y ~ treated, firms), ~treated, mw_design(~firm), reps = 100, seed = 1)
#' @export
mw_check_coverage <- function(fit, treatment, design, reps = 1000, seed = NULL, effects_by = NULL,
                              effect_sd = NULL, assign = NULL, alpha = 0.05, progress = interactive(),
                              data = NULL, coefficient = NULL, reweight = NULL) {
  options <- list(
    treatment = column_names(treatment, "treatment"), alpha = alpha, coefficient = coefficient,
    effects_by = one_column(effects_by, "effects_by"), effect_sd = effect_sd, assign = !is.null(assign)
  )
  reply <- ask_with_draws("check_coverage", fit, design, data, options, reps, seed, assign, progress, reweight)
  new_table(
    reply$table, "mw_coverage", reply$text,
    assumptions = reply$assumptions, effects = reply$effects, alpha = alpha
  )
}

ask_with_draws <- function(action, fit, design, data, options, reps, seed, assign, progress, reweight = NULL) {
  if (!is.null(reweight) && !is.function(reweight)) abort("`reweight` must be a function of the data.")
  if (!is.null(reweight)) options$reweight <- TRUE
  if (!is.null(assign) && !is.function(assign)) abort("`assign` must be a function of the data.")
  if (!is_number(reps)) abort("`reps` must be a whole number of at least 10.")
  if (progress) {
    bar <- utils::txtProgressBar(0, reps, style = 3)
    on.exit(close(bar))
  }
  provide <- function(what, name, payload, rows) {
    if (what == "assign") {
      return(call_assign(assign, rows, jsonlite::parse_json(name, simplifyVector = TRUE), payload))
    }
    if (what == "reweight") {
      return(call_reweight(reweight, rows, jsonlite::parse_json(name, simplifyVector = TRUE), payload))
    }
    if (progress) utils::setTxtProgressBar(bar, as.integer(name))
    integer(0)
  }
  reply <- ask_about_fit(action, fit, design, data, c(options, list(reps = reps, seed = seed_or_draw(seed))), provide)
  if (progress) utils::setTxtProgressBar(bar, reps)
  reply
}

# `payload` holds the drawn rows, then the fresh ids of each resampled dimension.
call_assign <- function(assign, rows, header, payload) {
  payload <- matrix(as.integer(payload), ncol = 1 + length(header$fresh))
  frame <- rows_frame(new_rows(rows$data, rows$positions[payload[, 1]]))
  for (k in seq_along(header$fresh)) frame[[header$fresh[k]]] <- payload[, k + 1]
  treatment <- withr::with_seed(header$seed, assign(frame))
  if (is.data.frame(treatment)) treatment <- as.matrix(treatment)
  if (!is.numeric(treatment) && !is.logical(treatment)) abort("`assign` must return numbers or logical values.")
  as.double(treatment)
}

# `payload` holds the drawn rows, then each of the `redrawn` columns.
call_reweight <- function(reweight, rows, redrawn, payload) {
  payload <- matrix(payload, ncol = 1 + length(redrawn))
  frame <- rows_frame(new_rows(rows$data, rows$positions[payload[, 1]]))
  for (k in seq_along(redrawn)) {
    original <- if (redrawn[k] %in% names(rows$data)) rows_column(rows, redrawn[k])
    frame[[redrawn[k]]] <- decode_column(payload[, k + 1], original)
  }
  weights <- reweight(frame)
  if (!is.numeric(weights)) abort("`reweight` must return numbers.")
  as.double(weights)
}
