#' Inference for a shift-share regressor or instrument
#'
#' The variable is a sum of shares times shocks, and the shocks are what was assigned. So the design describes the
#' sectors. We recommend `mw_score_test(result)` for the interval.
#'
#' @param fit A linear regression, by least squares or with one instrument.
#' @param variable The name of the shift-share regressor or instrument.
#' @param shares A matrix, a sparse matrix or a data frame, with a row for each row of the data as given, and a column
#'   for each sector. Its column names, if it has any, are matched to a column of `sectors` or to its row names.
#' @param sectors A data frame with a row for each sector.
#' @param design From [mw_design()]. It names columns of `sectors`.
#' @param shocks A column of `sectors`, or its values. Without them, the shares must have full rank.
#' @param controls Columns of `sectors`, such as the period, given which the shocks are as good as random.
#' @param data The fit's data, if it cannot be found.
#' @param alpha One less the level of the interval.
#' @return A table of class `mw_result`, with one row.
#' @examplesIf interactive() && mw_available()
#' shares <- prop.table(matrix(rexp(200 * 40)^3, 200), 1)
#' sectors <- data.frame(shock = rnorm(40))
#' d <- data.frame(z = drop(shares %*% sectors$shock), y = rnorm(200))
#' result <- mw_shift_share(lm(y ~ z, d), "z", shares, sectors, mw_design(assignment = ~0), "shock")
#' mw_score_test(result)
#' @export
mw_shift_share <- function(fit, variable, shares, sectors, design, shocks = NULL, controls = NULL, data = NULL,
                           alpha = 0.05) {
  if (!is.data.frame(sectors)) abort("`sectors` must be a data frame.")
  if (inherits(variable, "formula")) variable <- one_column(variable, "variable")
  record <- read_fit(fit, data, design)
  shares <- shares_on_rows(shares, record$rows)
  is_sparse <- inherits(shares, "sparseMatrix")
  is_column <- is.character(shocks) || inherits(shocks, "formula")
  if (is_column) shocks <- numeric_column(sectors, shocks, "shocks")
  if (!is.null(shocks) && !is.numeric(shocks)) abort("`shocks` must name a column of `sectors`, or be its values.")
  rows <- new_rows(sectors)
  by_sector <- serving(rows, function(what, name, payload) {
    if (what == "shocks") as.double(shocks) else if (is_sparse) as_triplets(shares) else as.double(shares)
  })
  serve <- function(what, name, payload) {
    server <- if (startsWith(what, "sectors/")) by_sector else serving_fit(record)
    server(sub("sectors/", "", what, fixed = TRUE), name, payload)
  }
  request <- c(list(design = design_arguments(design), fit = record$about), describe_rows(record$rows))
  request$sectors <- c(list(prefix = "sectors/"), describe_rows(rows))
  options <- list(
    variable = variable, shape = dim(shares), is_sparse = is_sparse, shocks = !is.null(shocks), alpha = alpha,
    shocks_are_a_column = is_column, shock_names = if (!is.null(names(shocks))) I(enc2utf8(names(shocks))),
    controls = listed(controls, "controls"), labels = if (!is.null(colnames(shares))) I(enc2utf8(colnames(shares))),
    row_names = if (is.character(attr(sectors, "row.names"))) I(enc2utf8(rownames(sectors)))
  )
  reply <- ask_engine("shift_share", request, options, serve)
  structure(new_result(reply), score = reply$score)
}

shares_on_rows <- function(shares, rows) {
  if (is.data.frame(shares) || inherits(shares, "denseMatrix")) shares <- as.matrix(shares)
  if (!inherits(shares, "sparseMatrix") && !(is.matrix(shares) && (is.numeric(shares) || is.logical(shares)))) {
    abort("`shares` must be a matrix of numbers, with a column for each sector.")
  }
  if (nrow(shares) == nrow(rows$data)) {
    return(take_rows(rows, shares))
  }
  if (nrow(shares) != length(rows$positions)) {
    abort("`shares` has ", nrow(shares), " rows. It needs one for each of the ", nrow(rows$data), " rows of the data.")
  }
  shares
}

# Rows and columns from 0, and then the values.
as_triplets <- function(shares) {
  entries <- methods::as(methods::as(methods::as(shares, "dMatrix"), "generalMatrix"), "TsparseMatrix")
  c(entries@i, entries@j, entries@x)
}
