test_that("loading the package and stating a design do not start Python", {
  expect_identical(run_r("library(mwinfer); d <- mw_design(~g); cat(reticulate::py_available())"), "FALSE")
})

test_that("a missing or mismatched engine says what to run", {
  expect_error(check_protocol(99L), "does not match.*mw_install")
  expect_error(check_protocol(1L, 1L), "does not match.*mw_install")
  skip_without_engine()
  empty <- withr::local_tempfile()
  system2(reticulate::py_config()$python, c("-m", "venv", "--without-pip", shQuote(empty)))
  output <- run_r(
    "mwinfer::mw_vcov(lm(mpg ~ wt, mtcars), mwinfer::mw_design(~cyl))",
    RETICULATE_PYTHON = environment_python(empty), PYTHONPATH = NA
  )
  expect_match(toString(output), paste0("could not be loaded in Python 3.* at .*", basename(empty), ".*Run mw_install"))
  expect_false(any(grepl("Traceback", output)))
})

test_that("mw_install takes a path or a git URL, and nothing else", {
  expect_identical(pip_requirement("https://host.invalid/mwinfer"), "git+https://host.invalid/mwinfer")
  expect_identical(pip_requirement("git@host.invalid:a/b.git"), "git+ssh://git@host.invalid/a/b.git")
  expect_error(mw_install("mwinfer-by-name"), "neither an existing path nor a git URL")
})

test_that("the package knows where remotes took it from", {
  source_of <- function(...) {
    folder <- withr::local_tempdir()
    write.dcf(list(Package = "mwinfer", ...), file.path(folder, "DESCRIPTION"))
    own_source(folder)
  }
  expect_null(source_of())
  expect_null(source_of(RemoteType = "local", RemoteUrl = tempfile()))
  expect_identical(
    engine_requirement(source_of(RemoteType = "xgit", RemoteUrl = "git@host.invalid:a/b.git", RemoteSha = "abc")),
    "git+ssh://git@host.invalid/a/b.git@abc#subdirectory=r_wrapper/engine"
  )
})

script <- function(folder, name, ...) {
  writeLines(c("#!/bin/sh", ...), file.path(folder, name))
  Sys.chmod(file.path(folder, name), "755")
}

test_that("an old Python is passed over, and a failed installation leaves nothing behind", {
  skip_on_os("windows")
  folder <- withr::local_tempdir()
  script(folder, "python3", "exit 1")
  script(folder, "python3.12", 'if [ "$1" = -m ]; then /bin/mkdir "$3"; exit 1; fi')
  withr::local_envvar(PATH = folder)
  expect_identical(suitable_python(NULL), file.path(folder, "python3.12"))
  expect_error(suitable_python(file.path(folder, "python3")), "No Python of version 3.11 .* among .*python3\\.")
  environment <- file.path(folder, "environment")
  expect_error(suppressMessages(mw_install(folder, environment)), "python3.12 could not create")
  expect_false(file.exists(environment))
})

test_that("one line installs a slim engine, and the user's own Python still wins", {
  source <- Sys.getenv("MWINFER_INSTALL_FROM")
  skip_if_not(nzchar(source), "set MWINFER_INSTALL_FROM to test a real installation")
  skip_if_not_installed("remotes")
  skip_without_engine()
  own <- reticulate::py_config()$python
  library <- withr::local_tempdir()
  withr::local_libpaths(library, "prefix")
  withr::local_envvar(WORKON_HOME = withr::local_tempfile(), RETICULATE_PYTHON = NA, PYTHONPATH = NA, VIRTUAL_ENV = NA)
  line <- "remotes::install_local('%s/r_wrapper', force = TRUE, upgrade = FALSE); mwinfer::mw_install()"
  printed <- toString(run_r(sprintf(line, source)))
  expect_match(printed, "Installing the engine.*Successfully installed.*The engine is installed")

  work <- paste(
    "library(mwinfer); chicks <- transform(ChickWeight, richer = Diet == 3); design <- mw_design(~Chick)",
    "fit <- lm(weight ~ richer + Time, chicks)",
    "both <- mw_joint(list(fit, fit), design); test <- mw_randomization_test(fit, ~richer, design, 19, 1)",
    "done <- list(mw_lincom(both, '`1:Time` * 2'), mw_diagnose(fit, design), mw_compare(fit, design))",
    "done <- list(mw_check_coverage(fit, ~richer, design, 10, 1), mw_ape(fit, ~Time, design))",
    "cat(reticulate::py_config()$python, reticulate::py_module_available('pyfixest'))",
    sep = "; "
  )
  expect_match(run_r(work), "r-mwinfer/bin/python FALSE", all = FALSE)
  chosen <- sprintf("reticulate::use_python('%s', required = TRUE); %s", own, work)
  expect_match(run_r(chosen), paste(own, TRUE), all = FALSE, fixed = TRUE)
})
