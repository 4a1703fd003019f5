#' Install the Python engine
#'
#' Creates a virtual environment, and installs the engine with the few Python packages that it needs from R. The
#' default environment is used from then on, unless you choose another Python, as with `RETICULATE_PYTHON` or
#' `reticulate::use_python()`.
#'
#' With reticulate 1.41 or later, a package that remotes installed needs no call to this function: reticulate
#' fetches the engine when it is first used.
#'
#' @param source The path or git URL of the mwinfer repository. By default, where remotes took this package from.
#' @param envname The name or path of the virtual environment.
#' @param python A Python, version 3.11 or later, with which to create it. By default the first that is found.
#' @return The path of the environment's Python, invisibly.
#' @examples
#' \dontrun{
#' mw_install("~/src/mwinfer")
#' }
#' @export
mw_install <- function(source = NULL, envname = "r-mwinfer", python = NULL) {
  source <- source %||% own_source(system.file(package = "mwinfer"))
  if (!is.character(source) || length(source) != 1) {
    abort("`source` must be the path or git URL of the mwinfer repository.")
  }
  requirement <- engine_requirement(source)
  installed <- environment_python(envname)
  if (!file.exists(installed)) {
    python <- suitable_python(python)
    folder <- dirname(dirname(installed))
    # Half an environment would be picked up in place of a Python that works.
    if (!file.exists(folder)) on.exit(if (!has_engine(installed)) unlink(folder, recursive = TRUE))
    message("Creating ", folder, " with ", python)
    run_python(python, c("-m", "venv", folder), "could not create the environment")
  }
  pip <- c("-m", "pip", "--disable-pip-version-check", "install", "--no-compile")
  message("Installing the engine and its dependencies from ", source)
  run_python(installed, c(pip, requirement), paste("could not install the engine from", source))
  # pip would keep an engine of the same version number, whatever its source.
  run_python(installed, c(pip, "--quiet", "--force-reinstall", "--no-deps", requirement), "could not update the engine")
  message(
    "The engine is installed. ",
    if (envname != default_environment) paste0("To use it, set RETICULATE_PYTHON to ", installed, ". "),
    if (reticulate::py_available()) "Restart R first."
  )
  invisible(installed)
}

# The repository that remotes installed the package in `folder` from, at the same commit.
own_source <- function(folder) {
  about <- as.list(read.dcf(file.path(folder, "DESCRIPTION"))[1, ])
  commit <- paste0("@", about$RemoteSha)
  switch(about$RemoteType %||% "",
    local = Find(function(path) dir.exists(file.path(path, "mwinfer", "_core")), paste0(about$RemoteUrl, c("", "/.."))),
    git2r = ,
    xgit = paste0(if (dir.exists(about$RemoteUrl)) "file://", about$RemoteUrl, commit),
    github = if (identical(about$RemoteHost, "api.github.com")) {
      paste0("https://github.com/", about$RemoteUsername, "/", about$RemoteRepo, commit)
    }
  )
}

# The repository's distribution for R, which leaves out pyfixest.
engine_requirement <- function(source) {
  found <- pip_requirement(source)
  if (!dir.exists(found)) {
    return(if (file.exists(found)) found else paste0(found, "#subdirectory=r_wrapper/engine"))
  }
  Find(dir.exists, file.path(found, c("r_wrapper/engine", "engine"))) %||% found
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

suitable_python <- function(given) {
  starter <- get0("virtualenv_starter", asNamespace("reticulate"), inherits = FALSE)
  names <- c("python3", "python", paste0("python3.", 20:11))
  folders <- strsplit(Sys.getenv("PATH"), .Platform$path.sep, fixed = TRUE)[[1]]
  on_path <- c(t(outer(folders, paste0(names, if (.Platform$OS.type == "windows") ".exe"), file.path)))
  candidates <- given %||% c(Filter(file.exists, on_path), if (!is.null(starter)) starter(">=3.11"))
  # Debian's own Python can lack the module that gives an environment its pip.
  probe <- c("-c", "import sys, ensurepip, venv; sys.exit(sys.version_info < (3, 11))")
  Find(function(python) python_status(python, probe, stdout = FALSE, stderr = FALSE) == 0, candidates) %||% abort(
    "No Python of version 3.11 or later, with its venv module, was found",
    if (length(candidates)) paste(" among", toString(candidates)),
    ". Install one, for example with reticulate::install_python(), or give its path as `python`."
  )
}

python_status <- function(python, arguments, ...) {
  # R puts the system's libraries first, which makes a pyenv or conda Python load the system's libpython.
  paths <- strsplit(Sys.getenv("LD_LIBRARY_PATH"), ":", fixed = TRUE)[[1]]
  withr::local_envvar(LD_LIBRARY_PATH = paste(paths[!grepl("^/usr/lib(64)?(/|$)", paths)], collapse = ":"))
  suppressWarnings(system2(python, shQuote(arguments), ...))
}

run_python <- function(python, arguments, complaint) {
  if (python_status(python, arguments) != 0) abort("Python at ", python, " ", complaint, ".")
}
