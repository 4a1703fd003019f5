# Columns and dimensions, from a formula or from text.
column_names <- function(x, argument) {
  if (is.null(x)) {
    return(NULL)
  }
  if (inherits(x, "formula") && length(x) == 2) {
    return(enc2utf8(formula_names(x[[2]], argument, environment(x))))
  }
  if (!is.character(x) || anyNA(x)) abort("`", argument, "` must be a one-sided formula or a character vector.")
  enc2utf8(if (length(x) == 1) trimws(split_terms(x)) else unname(x))
}

# At each + that is not inside time(), pair(), space() or rate().
split_terms <- function(text) {
  strsplit(text, "\\b(time|pair|space|rate)\\s*\\((`[^`]*`|[^()`])*\\)(*SKIP)(*FAIL)|\\+", perl = TRUE)[[1]]
}

one_column <- function(x, argument) {
  name <- column_names(x, argument)
  if (!is.null(name) && length(name) != 1) abort("`", argument, "` must name one column.")
  name
}

listed <- function(x, argument) if (!is.null(x)) I(column_names(x, argument))

# The engine's spelling of time(), pair() or space(). Their number may be any expression.
kind_name <- function(term, envir) {
  kind <- as.character(term[[1]])
  signature <- list(time = c("time", "lags"), pair = c("first", "second"), space = c("lat", "lon", "km"))[[kind]]
  given <- as.list(term)[-1]
  step <- if (kind == "time" && "step" %in% names(given)) paste0("step=", step_name(given[["step"]], envir))
  if (!is.null(step)) given[["step"]] <- NULL
  in_order <- is.null(names(given)) || all(names(given) == "" | names(given) == signature[seq_along(given)])
  columns <- utils::head(given, if (kind == "time") 1 else 2)
  if (!isTRUE(in_order) || !all(vapply(columns, is.name, NA))) {
    abort("Write ", deparse1(term), " as ", kind, "(", toString(signature), "), with plain columns.")
  }
  columns <- vapply(columns, as.character, "")
  numbers <- vapply(given[-seq_along(columns)], function(number) as_spelt(eval(number, envir)), "")
  quoted <- ifelse(grepl("^[[:alnum:]._]+$", columns), columns, paste0("`", columns, "`"))
  paste0(kind, "(", toString(c(quoted, numbers, step)), ")")
}

# With a decimal point, whatever options(OutDec) says.
as_spelt <- function(value) withr::with_options(list(OutDec = "."), toString(value))

# A bare word such as month is the step itself, unless it names a variable that holds one.
step_name <- function(step, envir) {
  if (!is.name(step)) {
    return(as_spelt(eval(step, envir)))
  }
  word <- as.character(step)
  steps <- c("year", "quarter", "month", "week", "day", "hour", "minute", "order")
  value <- if (!word %in% steps) get0(word, envir)
  if (is.atomic(value) && length(value) == 1) as_spelt(value) else word
}

rate_name <- function(columns) {
  quoted <- ifelse(grepl("^[[:alnum:]._^]+$", columns), columns, paste0("`", columns, "`"))
  paste0("rate(", paste(quoted, collapse = " + "), ")")
}

formula_names <- function(term, argument, envir) {
  if (is.name(term)) {
    return(as.character(term))
  }
  if (identical(term, 0) || identical(term, 1)) {
    return(character(0))
  }
  head <- if (is.call(term)) deparse1(term[[1]]) else ""
  if (head %in% c("time", "pair", "space")) {
    return(kind_name(term, envir))
  }
  if (head == "rate" && length(term) == 2) {
    return(rate_name(formula_names(term[[2]], argument, envir)))
  }
  operator <- if (length(term) == 3) head else ""
  parts <- if (operator %in% c("+", "^", ":")) lapply(term[2:3], formula_names, argument, envir)
  if (operator != "+" && !identical(lengths(parts), c(1L, 1L))) {
    abort("`", argument, "` takes columns joined by + or ^, not ", deparse1(term), ". Make it a column first.")
  }
  if (operator == "+") unlist(parts) else paste(parts, collapse = "^")
}
