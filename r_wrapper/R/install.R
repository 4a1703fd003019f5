#' Install the Python engine
#'
#' Creates a virtual environment and installs the Python package `mwinfer` into it. The default
#' environment is used from then on, unless `RETICULATE_PYTHON` is set or Python has already started.
#'
#' @param source The path or git URL of the mwinfer repository. The package is not on PyPI.
#' @param envname The name or path of the virtual environment.
#' @param python A Python, version 3.11 or later, with which to create it.
#' @return The path of the environment's Python, invisibly.
#' @examples
#' \dontrun{
#' mw_install("~/src/mwinfer")
#' }
#' @export
mw_install <- function(source, envname = "r-mwinfer", python = NULL) {
  if (missing(source) || !is.character(source) || length(source) != 1) {
    abort("`source` must be the path or git URL of the mwinfer repository.")
  }
  requirement <- pip_requirement(source)
  installed <- environment_python(envname)
  if (!file.exists(installed)) {
    python <- python %||% Find(nzchar, Sys.which(c("python3", "python"))) %||%
      abort("No Python was found. Install Python 3.11 or later, or give its path as `python`.")
    run_python(python, c("-c", "import sys; sys.exit(sys.version_info < (3, 11))"), "is not version 3.11 or later")
    run_python(python, c("-m", "venv", dirname(dirname(installed))), "could not create the environment")
  }
  pip <- c("-m", "pip", "install", "--quiet")
  # pip would keep an engine of the same version number, whatever its source.
  run_python(installed, c(pip, "--force-reinstall", "--no-deps", requirement), "could not install the engine")
  run_python(installed, c(pip, requirement), "could not install the engine's dependencies")
  message(
    "The engine is installed. ",
    if (envname != default_environment) paste0("To use it, set RETICULATE_PYTHON to ", installed, ". "),
    if (reticulate::py_available()) "Restart R first."
  )
  invisible(installed)
}

pip_requirement <- function(source) {
  if (file.exists(source)) {
    return(normalizePath(source))
  }
  source <- sub("^git@([^:]+):", "ssh://git@\\1/", source)
  if (!grepl("^(git\\+)?(https?|ssh|git|file)://", source)) {
    abort("`source` is neither an existing path nor a git URL: ", source)
  }
  if (startsWith(source, "git+")) source else paste0("git+", source)
}

environment_python <- function(envname) {
  folder <- if (grepl("[/\\\\]", envname)) envname else file.path(reticulate::virtualenv_root(), envname)
  path.expand(file.path(folder, if (.Platform$OS.type == "windows") "Scripts/python.exe" else "bin/python"))
}

run_python <- function(python, arguments, complaint) {
  # R puts the system's libraries first, which makes a pyenv or conda Python load the system's libpython.
  paths <- strsplit(Sys.getenv("LD_LIBRARY_PATH"), ":", fixed = TRUE)[[1]]
  withr::local_envvar(LD_LIBRARY_PATH = paste(paths[!grepl("^/usr/lib(64)?(/|$)", paths)], collapse = ":"))
  if (suppressWarnings(system2(python, shQuote(arguments))) != 0) abort("Python at ", python, " ", complaint, ".")
}
