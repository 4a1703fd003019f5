#' State how treatment was assigned and how the data were sampled
#'
#' Columns are named by a one-sided formula or a character vector. A dimension is a column, or `a^b` for
#' an intersection. Making a design does not start Python; its numbers are checked when it is used.
#'
#' @param cluster Candidate dimensions. With neither `assignment` nor `sampling`, all count as assignment
#'   dimensions, which is valid under every design.
#' @param assignment Dimensions along which treatment is correlated. `~0` or `character(0)` is independent
#'   assignment. A named vector or list, `c(x1 = "industry", x2 = "occupation")`, gives each regressor its own.
#' @param sampling `c(g = 0.4)` is the share of clusters sampled, and `c(g = 250)` their number in the
#'   population. `~g` or `c(g = NA)` is an unknown share.
#' @param attributes Fixed characteristics that predict treatment effects. They shrink the variance. One that
#'   treatment affects makes the interval invalid.
#' @param population The share of units observed (1 is everyone) or, above 1, their number. Required with
#'   `attributes`.
#' @param method `"design"`, or a named estimator: `"ehw"`, `"cgm"`, `"cgm2"`, `"subsample"`.
#' @param shrinkage `"leverage"` or `"paper"`.
#' @param small_sample `"min"`, `"each"` or `"none"`. By default a fixest fit's own `ssc`, else `"min"`.
#'   Or `"jackknife"` or `"cr2"`, for few or unequal clusters, with every coefficient on the smallest of their df.
#' @param repair `"scaled"`, `"eigen"` or `"none"`, for a matrix that is not positive semi-definite.
#' @param hessian `"observed"` or `"expected"`. They differ for probit.
#' @param ... Not used. A misspelt argument is an error that suggests the nearest name.
#' @return An object of class `mw_design`.
#' @examples
#' mw_design(assignment = ~h, sampling = c(g = 0.4), attributes = ~z, population = 0.4)
#' @export
mw_design <- function(cluster = NULL, assignment = NULL, sampling = NULL, attributes = NULL, population = NULL,
                      method = "design", shrinkage = "leverage", small_sample = NULL, repair = "scaled",
                      hessian = "observed", ...) {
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
    shrinkage = shrinkage, small_sample = small_sample, repair = repair, hessian = hessian
  )
  structure(Filter(Negate(is.null), design), class = "mw_design")
}

#' @export
print.mw_design <- function(x, ...) {
  describe <- function(value) {
    parts <- vapply(value, function(part) paste(part %||% "unknown share", collapse = " + "), "")
    if (is.list(value)) parts <- paste(names(value), "=", parts)
    if (length(parts)) paste(parts, collapse = ", ") else "none"
  }
  cat("<mw_design>\n", sprintf("  %s: %s\n", names(x), vapply(x, describe, "")), sep = "")
  invisible(x)
}

is_number <- function(x) is.numeric(x) && length(x) == 1 && is.finite(x) && x > 0

check_named <- function(x, argument) {
  if (is.null(names(x)) || !all(nzchar(names(x))) || anyDuplicated(names(x))) {
    abort("Every entry of `", argument, "` needs a name of its own, as in c(g = ...).")
  }
  x
}

column_names <- function(x, argument) {
  if (is.null(x)) {
    return(NULL)
  }
  if (inherits(x, "formula") && length(x) == 2) {
    return(enc2utf8(formula_names(x[[2]], argument)))
  }
  if (!is.character(x) || anyNA(x)) abort("`", argument, "` must be a one-sided formula or a character vector.")
  enc2utf8(if (length(x) == 1) trimws(strsplit(x, "+", fixed = TRUE)[[1]]) else unname(x))
}

formula_names <- function(term, argument) {
  if (is.name(term)) {
    return(as.character(term))
  }
  if (identical(term, 0) || identical(term, 1)) {
    return(character(0))
  }
  operator <- if (is.call(term) && length(term) == 3) deparse(term[[1]]) else ""
  parts <- if (operator %in% c("+", "^", ":")) lapply(term[2:3], formula_names, argument)
  if (operator != "+" && !identical(lengths(parts), c(1L, 1L))) {
    abort("`", argument, "` takes columns joined by + or ^, not ", deparse1(term), ". Make it a column first.")
  }
  if (operator == "+") unlist(parts) else paste(parts, collapse = "^")
}

sampling_shares <- function(sampling) {
  if (is.null(sampling) || inherits(sampling, "formula") || is.character(sampling) && is.null(names(sampling))) {
    dimensions <- column_names(sampling, "sampling")
    return(if (!is.null(dimensions)) stats::setNames(vector("list", length(dimensions)), dimensions))
  }
  lapply(check_named(sampling, "sampling"), function(share) {
    if (is.null(share) || length(share) == 1 && is.na(share) && !is.nan(share)) {
      return(NULL)
    }
    if (!is_number(share)) abort("`sampling` takes a share above 0, a count above 1, or NA for an unknown share.")
    unname(share)
  })
}

# I() keeps a single name a JSON array, which the engine takes literally.
design_arguments <- function(design) {
  if (!inherits(design, "mw_design")) abort("`design` must be made by mw_design().")
  arguments <- unclass(design)
  listed <- intersect(c("cluster", "assignment", "attributes"), names(arguments))
  arguments[listed] <- lapply(arguments[listed], function(x) if (is.list(x)) lapply(x, I) else I(x))
  arguments
}
