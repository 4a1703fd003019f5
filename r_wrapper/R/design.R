#' State how treatment was assigned and how the data were sampled
#'
#' Columns are named by a one-sided formula or a character vector. A dimension is a column, or `a^b` for
#' an intersection. An assignment dimension may also be `time(year)`, `time(year, 4)` with four lags,
#' `time(date, 4, step = month)` to say what a period is,
#' `pair(exporter, importer)`, or `space(lat, lon, 80)` for independence beyond 80 km.
#'
#' A design goes wherever fixest takes a `vcov`. Making one does not start Python; its numbers are checked when it
#' is used. `design$assignment` and `as.list(design)` give its parts. A design that was saved as a list works in
#' every function of this package, and `as.function()` turns it into one that fixest takes.
#'
#' @param cluster Candidate dimensions. With neither `assignment` nor `sampling`, all count as assignment
#'   dimensions, which is valid under every design.
#' @param assignment Dimensions along which treatment is correlated. `~0` or `character(0)` is independent
#'   assignment. A named vector or list, `c(x1 = "industry", x2 = "occupation")`, gives each regressor its own.
#'   There, `c(x = "rate(g)")` says that each cluster drew a treatment rate, and that its rows were then treated
#'   independently.
#' @param sampling `c(g = 0.4)` is the share of clusters sampled, and `c(g = 250)` their number in the
#'   population. `~g` or `c(g = NA)` is an unknown share. With `strata`, `c(g = "share")` names a column.
#' @param attributes Fixed characteristics that predict treatment effects. They shrink the variance. One that
#'   treatment affects makes the interval invalid.
#' @param population The share of units observed (1 is everyone) or, above 1, their number. Required with
#'   `attributes`.
#' @param method `"design"`, or a named estimator: `"ehw"`, `"cgm"`, `"cgm2"`, `"subsample"`.
#' @param shrinkage `"leverage"` or `"paper"`.
#' @param small_sample `"min"`, `"each"` or `"none"`. By default a fixest fit's own `ssc`, else `"min"`.
#'   Or `"jackknife"` or `"cr2"`, for few or unequal clusters. Each coefficient then has its own df.
#' @param repair `"scaled"`, `"eigen"` or `"none"`, for a matrix that is not positive semi-definite.
#' @param hessian `"observed"` or `"expected"`. They differ for probit.
#' @param strata The column of blocks within which clusters were randomised, or of strata within which they were
#'   sampled.
#' @param clusters_drawn For a subpopulation of a stratified survey whose other rows are gone: the number of clusters
#'   that were drawn in each stratum, or a column that gives it.
#' @param ... Not used. A misspelt argument is an error that suggests the nearest name.
#' @return An object of class `mw_design`.
#' @examples
#' mw_design(assignment = ~h, sampling = c(g = 0.4), attributes = ~z, population = 0.4)
#' @export
mw_design <- function(cluster = NULL, assignment = NULL, sampling = NULL, attributes = NULL, population = NULL,
                      method = "design", shrinkage = "leverage", small_sample = NULL, repair = "scaled",
                      hessian = "observed", strata = NULL, ..., clusters_drawn = NULL) {
  if (...length()) {
    unknown <- c(names(list(...)), "")[1]
    known <- setdiff(names(formals()), "...")
    nearest <- known[which.min(utils::adist(unknown, known))]
    abort("A design has no option '", unknown, "'. Did you mean '", nearest, "'?")
  }
  if (!is.null(attributes) && is.null(population)) {
    abort("`attributes` needs `population`: the share of units observed (1 is everyone) or their number.")
  }
  if (!is.null(population) && !is_number(population)) abort("`population` must be one positive number.")
  if (!is.null(names(assignment))) {
    assignment <- lapply(check_named(assignment, "assignment"), column_names, "assignment")
  } else {
    assignment <- column_names(assignment, "assignment")
  }
  design <- list(
    cluster = column_names(cluster, "cluster"), assignment = assignment, sampling = sampling_shares(sampling),
    attributes = column_names(attributes, "attributes"), population = unname(population), method = method,
    shrinkage = shrinkage, small_sample = small_sample, repair = repair, hessian = hessian,
    strata = one_column(strata, "strata"),
    clusters_drawn = if (is.numeric(clusters_drawn)) clusters_drawn else one_column(clusters_drawn, "clusters_drawn")
  )
  new_design(Filter(Negate(is.null), design))
}

# A function, because fixest takes one as its `vcov`. Users store it, so it calls only what is public.
design_function <- eval(quote(function(x, ...) mwinfer::mw_vcov(x, sys.function())), baseenv())

new_design <- function(parts) {
  # Without `deparsed_arg`, fixest reads a function's name from the call, which fails under do.call().
  design <- structure(utils::removeSource(design_function), parts = parts, deparsed_arg = "design")
  structure(design, class = c("mw_design", "function"))
}

# Format 1 stored the bare list.
design_parts <- function(x) if (is.function(x)) attr(x, "parts") else unclass(x)

#' @export
as.list.mw_design <- function(x, ...) design_parts(x)

#' @export
as.function.mw_design <- function(x, ...) new_design(design_parts(x))

#' @export
names.mw_design <- function(x) names(design_parts(x))

#' @export
length.mw_design <- function(x) length(design_parts(x))

#' @export
`$.mw_design` <- function(x, name) design_parts(x)[[name, exact = FALSE]]

#' @export
`[[.mw_design` <- function(x, ...) design_parts(x)[[...]]

#' @export
`[.mw_design` <- function(x, ...) design_parts(x)[...]

#' @export
`[[<-.mw_design` <- function(x, name, value) {
  parts <- design_parts(x)
  parts[[name]] <- value
  new_design(parts)
}

#' @export
`$<-.mw_design` <- `[[<-.mw_design` # nolint: object_name_linter.

#' @export
`[<-.mw_design` <- function(x, name, value) new_design(replace(design_parts(x), name, value))

#' @method all.equal mw_design
#' @export
all.equal.mw_design <- function(target, current, ...) all.equal(as.list(target), as.list(current), ...)

#' @export
print.mw_design <- function(x, ...) {
  describe <- function(value) {
    parts <- vapply(value, function(part) paste(part %||% "unknown share", collapse = " + "), "")
    if (is.list(value)) parts <- paste(names(value), "=", parts)
    if (length(parts)) paste(parts, collapse = ", ") else "none"
  }
  cat("<mw_design>\n", sprintf("  %s: %s\n", names(x), vapply(as.list(x), describe, "")), sep = "")
  invisible(x)
}

is_number <- function(x) is.numeric(x) && length(x) == 1 && is.finite(x) && x > 0

check_named <- function(x, argument) {
  if (is.null(names(x)) || !all(nzchar(names(x))) || anyDuplicated(names(x))) {
    abort("Every entry of `", argument, "` needs a name of its own, as in c(g = ...).")
  }
  x
}

sampling_shares <- function(sampling) {
  if (is.null(sampling) || inherits(sampling, "formula") || is.character(sampling) && is.null(names(sampling))) {
    dimensions <- column_names(sampling, "sampling")
    return(if (!is.null(dimensions)) stats::setNames(vector("list", length(dimensions)), dimensions))
  }
  lapply(check_named(sampling, "sampling"), sampling_share)
}

sampling_share <- function(share) {
  if (is.null(share) || length(share) == 1 && is.na(share) && !is.nan(share)) {
    return(NULL)
  }
  is_column <- is.character(share) && length(share) == 1 && is.na(suppressWarnings(as.numeric(share)))
  if (!is_number(share) && !is_column) {
    abort(
      "`sampling` takes a share above 0, a count above 1, or NA for an unknown share. To mix these with ",
      "the name of a column, use list()."
    )
  }
  unname(share)
}

# I() keeps a single name a JSON array, which the engine takes literally.
design_arguments <- function(design) {
  if (!inherits(design, "mw_design")) abort("`design` must be made by mw_design().")
  arguments <- design_parts(design)
  columns <- intersect(c("cluster", "assignment", "attributes", "strata"), names(arguments))
  arguments[columns] <- lapply(arguments[columns], function(x) if (is.list(x)) lapply(x, I) else I(x))
  arguments
}
