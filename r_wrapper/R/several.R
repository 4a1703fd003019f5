# Several summaries from one call of fixest. Programs use them both as fixest's own object and as a plain list.
as_several <- function(x) {
  if (!inherits(x, "fixest_multi")) {
    return(x)
  }
  structure(x, class = structure(c("mw_multi", "fixest_multi", "list"), class = "mw_classes"))
}

#' @export
`[[.mw_multi` <- function(x, i, ...) if (!missing(i) && is.character(i)) unclass(x)[[i]] else NextMethod()

#' @export
`$.mw_multi` <- function(x, name) unclass(x)[[name, exact = FALSE]]

#' @export
`[.mw_multi` <- function(x, i, ...) {
  plain <- as.list(x)
  index <- if (!missing(i)) tryCatch(i, error = function(error) NULL)
  if (is.null(index)) {
    return(as_several(NextMethod()))
  }
  if (!is.numeric(index) || !length(plain[index]) || !all(abs(index) %in% seq_along(plain))) {
    return(plain[index])
  }
  stats::setNames(as_several(NextMethod()), names(plain)[index])
}

# fixest keeps a table of its models beside them. Once they are other models, only a plain list is true to its names.
replaced <- function(x, changed) {
  if (!identical(names(changed), names(x)) || !all(vapply(changed, inherits, NA, c("fixest", "fixest_multi")))) {
    return(changed)
  }
  `attributes<-`(changed, attributes(x))
}

#' @export
`[[<-.mw_multi` <- function(x, i, value) replaced(x, `[[<-`(as.list(x), i, value))

#' @export
`$<-.mw_multi` <- `[[<-.mw_multi` # nolint: object_name_linter.

#' @export
`[<-.mw_multi` <- function(x, i, value) replaced(x, `[<-`(as.list(x), i, value))
