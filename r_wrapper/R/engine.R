#' @importFrom reticulate import
NULL

protocol <- 1L
default_environment <- "r-mwinfer"
state <- new.env(parent = emptyenv())

`%||%` <- function(x, y) if (is.null(x)) y else x

abort <- function(...) stop(errorCondition(paste0(...), class = "mwinfer_error"))

warn <- function(...) warning(warningCondition(paste0(...), class = "mwinfer_warning"))

install_advice <- paste0(
  "Run mw_install(\"<path or git URL of the mwinfer repository>\") and restart R, ",
  "or set RETICULATE_PYTHON to a Python that has it."
)

engine <- function() {
  if (is.null(state$bridge)) {
    python <- environment_python(default_environment)
    if (!nzchar(Sys.getenv("RETICULATE_PYTHON")) && file.exists(python) && !reticulate::py_available()) {
      reticulate::use_python(python, required = TRUE)
    }
    bridge <- tryCatch(import("mwinfer._bridges.r"), error = function(error) {
      cause <- strsplit(conditionMessage(error), "\n")[[1]][1]
      abort("The mwinfer engine could not be loaded in Python (", cause, "). ", install_advice)
    })
    check_protocol(bridge$PROTOCOL)
    state$bridge <- bridge
  }
  state$bridge
}

check_protocol <- function(spoken) {
  if (!identical(as.integer(spoken), protocol)) {
    abort(
      "The Python engine (protocol ", spoken, ") does not match this R package (protocol ", protocol,
      "). Install both from the same source. ", install_advice
    )
  }
}

to_json <- function(x) {
  enc2utf8(as.character(jsonlite::toJSON(x, auto_unbox = TRUE, digits = NA, null = "null", na = "null")))
}

# Send one request. `provide(what, name, payload)` returns the vectors that the engine asks for.
ask_engine <- function(action, design, rows, options = list(), fit = NULL, provide = NULL) {
  request <- list(
    action = action, design = design_arguments(design), columns = I(enc2utf8(names(rows$data))),
    n_rows = length(rows$positions), options = Filter(Negate(is.null), options), fit = fit
  )
  folder <- withr::local_tempfile()
  dir.create(folder, recursive = TRUE)
  failure <- new.env(parent = emptyenv())
  serve <- function(what, name, payload) {
    tryCatch(
      if (what == "column") {
        encoded <- encode_column(rows_column(rows, name), name)
        share_vector(encoded$values, folder, encoded$about)
      } else {
        share_vector(provide(what, name, readBin(payload, "double", length(payload) / 8)), folder)
      },
      error = function(error) {
        failure$error <- error
        NULL
      }
    )
  }
  reply <- jsonlite::parse_json(engine()$answer(to_json(request), serve), simplifyVector = TRUE)
  if (!is.null(failure$error)) stop(failure$error)
  if (!is.null(reply$error)) abort(reply$error)
  for (message in reply$warnings) warn(message)
  c(reply$value, list(warnings = as.character(reply$warnings)))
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
