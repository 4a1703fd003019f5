# Which coefficients a function reads: those of an aggregated table, or the cohorts' terms behind them.

# A pattern for those behind matches none in the table, and so can give a number all the same.
reads_behind_table <- function(fun, estimates) {
  shown <- estimates$coef
  fitted <- estimates$fitted
  hidden <- !names(fitted) %in% names(shown)
  if (!moves_with(fun, fitted, hidden)) {
    check_reads_one_set(fun, shown, fitted[hidden])
    return(FALSE)
  }
  tabled <- !names(shown) %in% names(fitted)
  if (!moves_with(fun, shown, tabled) || (!by_cohort(shown) && names_cohorts(fun, fitted))) {
    if (singles_out(fun, fitted, shown[tabled])) refuse_both_sets()
    return(TRUE)
  }
  apart <- tells_cohorts_apart(fun, fitted, estimates$sums)
  if (apart && !names_cohorts(fun, fitted)) {
    abort(
      "`fun` matches both the table's coefficients and, differently, the cohorts' terms behind them. Match the ",
      "table's names from their start, as in '^year::[0-3]$', or put 'cohort::' in the pattern."
    )
  }
  apart
}

check_reads_one_set <- function(fun, shown, hidden) {
  both <- c(shown, hidden)
  reads_hidden <- moves_with(fun, both, seq_along(both) > length(shown))
  if (reads_hidden && !by_cohort(shown) && names_cohorts(fun, both)) refuse_both_sets()
}

refuse_both_sets <- function() {
  abort("`fun` reads both the table's coefficients and the cohorts' terms behind them. Use one set, or mw_lincom().")
}

by_cohort <- function(shown) any(startsWith(names(shown), "cohort::"))

# Whether it seeks one of the table's own names, which would match nothing among the fitted terms.
singles_out <- function(fun, fitted, tabled) {
  disguised <- stats::setNames(tabled, paste0(names(tabled), ":cohort::_"))
  both <- c(fitted, tabled)
  moves_with(fun, both, seq_along(both) > length(fitted)) &&
    !identical(unname(values_of(fun, both)), unname(values_of(fun, c(fitted, disguised))))
}

names_cohorts <- function(fun, coef) {
  renamed <- stats::setNames(coef, gsub(":cohort::", ":_::", names(coef), fixed = TRUE))
  !identical(unname(values_of(fun, coef)), unname(values_of(fun, renamed)))
}

moves_with <- function(fun, coef, chosen) {
  values <- values_of(fun, coef)
  length(values) && !anyNA(values) && !identical(values, values_of(fun, coef + chosen * (coef + seq_along(coef))))
}

# Whether it goes by names, and treats the terms of one aggregate differently. A function of the table would not.
tells_cohorts_apart <- function(fun, fitted, sums) {
  rotated <- fitted
  for (k in seq_len(nrow(sums))) {
    terms <- which(sums[k, ] != 0)
    rotated[terms] <- fitted[c(terms[-1], terms[1])]
  }
  same_at <- function(coef) isTRUE(all.equal(sort(unname(values_of(fun, coef))), sort(unname(values_of(fun, fitted)))))
  same_at(rev(fitted)) && !same_at(rotated)
}

values_of <- function(fun, coef) tryCatch(suppressWarnings(unlist(fun(coef))), error = function(error) NULL)
