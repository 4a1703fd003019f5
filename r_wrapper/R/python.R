default_environment <- "r-mwinfer"

install_advice <- "Run mw_install() and restart R, or set RETICULATE_PYTHON to a Python that has the engine."

# reticulate 1.41 and later build an environment from this, unless there is another Python to prefer.
.onLoad <- function(libname, pkgname) {
  source <- own_source(file.path(libname, pkgname))
  # An older one is not loaded yet, since marginaleffects 0.32 cannot be loaded after it.
  if (!is.null(source) && utils::packageVersion("reticulate") >= "1.41" && !reticulate::py_available()) {
    getExportedValue("reticulate", "py_require")(engine_requirement(source), python_version = ">=3.11")
  }
}

engine <- function() {
  if (is.null(state$bridge)) {
    python <- environment_python(default_environment)
    # A fallback ranks below every choice that the user can state.
    if (has_engine(python) && !nzchar(Sys.getenv("VIRTUAL_ENV"))) {
      withr::local_envvar(RETICULATE_PYTHON_FALLBACK = python)
    }
    bridge <- tryCatch(reticulate::import("mwinfer._bridges.r"), error = function(error) {
      cause <- strsplit(conditionMessage(error), "\n")[[1]][1]
      abort("The mwinfer engine could not be loaded in ", python_in_use(), " (", cause, "). ", install_advice)
    })
    check_protocol(bridge$PROTOCOL, if (reticulate::py_has_attr(bridge, "REVISION")) bridge$REVISION else 1L)
    state$bridge <- bridge
  }
  state$bridge
}

has_engine <- function(python) {
  folders <- file.path(dirname(dirname(python)), c("lib/*", "Lib"), "site-packages", "mwinfer")
  file.exists(python) && length(Sys.glob(folders)) > 0
}

python_in_use <- function() {
  if (!reticulate::py_available()) {
    chosen <- Sys.getenv("RETICULATE_PYTHON")
    return(if (nzchar(chosen)) paste("the Python at", chosen) else "any Python")
  }
  config <- reticulate::py_config()
  paste0("Python ", config$version, " at ", config$python)
}

check_protocol <- function(spoken, spoken_revision = revision) {
  if (!identical(as.integer(spoken), protocol) || spoken_revision < revision) {
    abort(
      "The engine in ", python_in_use(), " (protocol ", spoken, ".", spoken_revision, ") does not match this R ",
      "package (protocol ", protocol, ".", revision, "). ", install_advice
    )
  }
}

#' Whether the Python engine can be loaded
#'
#' Starts Python. See [mw_install()].
#'
#' @return `TRUE` or `FALSE`.
#' @examples
#' if (interactive()) mw_available()
#' @export
mw_available <- function() {
  !is.null(tryCatch(engine(), mwinfer_error = function(error) NULL))
}
