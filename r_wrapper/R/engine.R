#' @importFrom methods setOldClass
#' @importFrom stats aggregate coef confint model.matrix nobs predict vcov
NULL

protocol <- 1L
revision <- 4L
state <- new.env(parent = emptyenv())

`%||%` <- function(x, y) if (is.null(x)) y else x

abort <- function(...) stop(errorCondition(paste0(...), class = "mwinfer_error"))

warn <- function(name, ...) raise_warning(paste0(..., " [", name, "]"))

# The message ends with the warning's name, in brackets.
raise_warning <- function(message) {
  name <- sub("(?s).* \\[([a-z-]+)\\]$", "\\1", message, perl = TRUE)
  classes <- c(paste0("mwinfer_", chartr("-", "_", name)), "mwinfer_warning")
  if (!name %in% getOption("mwinfer.silence")) warning(warningCondition(message, name = name, class = classes))
}

to_json <- function(x) {
  enc2utf8(as.character(jsonlite::toJSON(x, auto_unbox = TRUE, digits = NA, null = "null", na = "null")))
}

describe_rows <- function(rows) {
  list(
    revision = revision, columns = I(enc2utf8(names(rows$data))), n_rows = length(rows$positions),
    n_whole = nrow(rows$data),
    plain_columns = I(plain_columns(Filter(Negate(is.complex), unclass(rows$data))))
  )
}

# Returns what the engine asks for: a column of `rows`, or else whatever `provide` gives.
serving <- function(rows, provide) {
  function(what, name, payload) {
    switch(what,
      column = encode_column(rows_column(rows, name), name),
      time = encode_time(rows_column(rows, name), name),
      `whole column` = encode_column(rows_column(new_rows(rows$data), name), name),
      `whole time` = encode_time(rows_column(new_rows(rows$data), name), name),
      list(values = provide(what, name, payload), about = list())
    )
  }
}

# Send one request. `serve(what, name, payload)` returns the `values` that the engine asks for, and `about` them.
ask_engine <- function(action, request, options = list(), serve = NULL, holder = engine()$Holder()) {
  request <- c(list(action = action, options = Filter(Negate(is.null), options)), request)
  request$watched <- isTRUE(getOption("mwinfer.progress", interactive()))
  show <- status_line()
  on.exit(show(""), add = TRUE)
  folder <- withr::local_tempfile()
  dir.create(folder, recursive = TRUE)
  failure <- new.env(parent = emptyenv())
  share <- function(what, name, payload) {
    if (what == "status") {
      return(show(name))
    }
    tryCatch({
      served <- serve(what, name, readBin(payload, "double", length(payload) / 8))
      share_vector(served$values, folder, served$about)
    }, error = function(error) {
      failure$error <- error
      NULL
    })
  }
  reply <- jsonlite::parse_json(engine()$answer(to_json(request), share, holder), simplifyVector = TRUE)
  show("")
  if (!is.null(failure$error)) stop(failure$error)
  if (!is.null(reply$error)) abort(reply$error)
  for (message in reply$warnings) raise_warning(message)
  c(reply$value, list(warnings = as.character(reply$warnings), holder = holder))
}

# Each text replaces the last one, and "" clears the line.
status_line <- function() {
  last <- new.env(parent = emptyenv())
  last$width <- 0L
  function(text) {
    width <- nchar(text, "width")
    if (width || last$width) {
      cat("\r", text, strrep(" ", max(last$width - width, 0L)), if (!width) "\r", sep = "", file = stderr())
      utils::flush.console()
    }
    last$width <- width
    NULL
  }
}

# serialize() streams a vector to a file without copying it, and the engine maps that file.
share_vector <- function(values, folder, about = list()) {
  # Row names would be written out as millions of strings.
  if (!is.null(names(values)) || !is.null(rownames(values))) values <- c(values, use.names = FALSE)
  if (!is.integer(values) && !is.double(values)) values <- as.double(values)
  path <- tempfile(tmpdir = folder)
  connection <- file(path, "wb")
  on.exit(close(connection))
  # The header takes 22 bytes, or 30 for a long vector; two more align the numbers.
  writeBin(raw(2), connection)
  serialize(values, connection, xdr = FALSE, version = 2)
  layout <- list(
    path = enc2utf8(path), offset = if (length(values) > .Machine$integer.max) 32 else 24,
    length = length(values), dtype = if (is.integer(values)) "<i4" else "<f8"
  )
  to_json(utils::modifyList(layout, about))
}
