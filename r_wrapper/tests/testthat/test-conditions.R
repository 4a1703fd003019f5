test_that("every spelling of a design means the same", {
  expect_equal(mw_design(~ g + h^t), mw_design(c("g", "h^t")))
  expect_equal(mw_design(~ g + h:t), mw_design("g + h^t"))
  expect_equal(mw_design(assignment = ~0), mw_design(assignment = character(0)))
  expect_equal(mw_design(sampling = ~g), mw_design(sampling = c(g = NA)))
  expect_equal(mw_design(assignment = c(x1 = "g", x2 = "h")), mw_design(assignment = list(x1 = ~g, x2 = ~h)))
  expect_output(print(mixed), "sampling: g = 0.4")
})

test_that("a design still reads and changes like a list", {
  changed <- mixed
  changed$method <- "cgm"
  changed[["hessian"]] <- "expected"
  changed["population"] <- list(0.2)
  expected <- list(method = "cgm", hessian = "expected", population = 0.2)
  expect_identical(changed[names(expected)], expected)
  expect_identical(list(mixed$method, mixed[["assignment"]], length(mixed)), list("design", "h", length(names(mixed))))
  expect_identical(do.call(mw_design, as.list(mixed)), mixed)
  expect_identical(unserialize(serialize(mixed, NULL)), mixed)
  expect_false(isTRUE(all.equal(changed, mixed)))
})

test_that("bad designs are errors that name the cause", {
  expect_error(mw_design(asignment = ~g), "Did you mean 'assignment'", class = "mwinfer_error")
  expect_error(mw_design(~ log(g)), "Make it a column")
  expect_error(mw_design(y ~ g), "one-sided")
  expect_error(mw_design(sampling = 0.4), "needs a name")
  expect_error(mw_design(sampling = c(g = NaN)), "share above 0")
  expect_error(mw_design(attributes = ~z), "needs `population`")
})

test_that("a stored design and matrix open", {
  stored <- readRDS(test_path("format-1.rds"))
  expect_equal(as.function(stored$design), mixed)
  expect_identical(stored$design$sampling, mixed$sampling)
  expect_identical(capture.output(print(stored$design)), capture.output(print(mixed)))
  expect_output(print(stored$variance), "Design: h")
  expect_match(mw_explain(stored$variance), "Xu and Yap")
  skip_without_engine()
  expect_same_matrix(mw_vcov(lm(y ~ x1, example_data()), stored$design), stored$variance)
})

test_that("the engine's errors and warnings are R conditions", {
  skip_without_engine()
  d <- transform(example_data(), text = ifelse(t == 1, ".", z), by_g = g %% 2)
  fit <- lm(y ~ x1, d)
  error <- expect_error(mw_vcov(fit, mw_design(~knd)), class = "mwinfer_error")
  expect_identical(conditionMessage(error), "The data have no column 'knd'. Did you mean 'kind'?")
  expect_error(mw_vcov(fit, mw_design(~g, attributes = ~text, population = 1)), "'text' holds numbers stored as text")
  expect_error(mw_vcov(fit, mw_design(~g, attributes = ~y, population = 1)), "'y' is an outcome")
  expect_error(mw_vcov(fit, mw_design(~g, repair = "eigne")), "`repair` must be .* Did you mean 'eigen'")
  expect_error(mw_vcov(1, two_way), "estfun")
  expect_error(mw_vcov(fit, ~g), "mw_design")
  expect_error(mw_subsample(d, ~ g + h, c = 0.01, seed = 1), "Use `c` of at least")
  expect_warning(variance <- mw_vcov(fit, mw_design(~kind)), "only 3 clusters", class = "mwinfer_warning")
  expect_match(attr(variance, "warnings"), "`mw_check_coverage()`", fixed = TRUE)
  expect_warning(mw_vcov(lm(y ~ by_g, d), mw_design(~ g + h, assignment = ~h)), "constant within 'g'")
  expect_warning(mw_vcov(lm(y ~ I(g == 1), d), mw_design(~g)), "may cover only")
  expect_warning(mw_vcov(glm(binary ~ x1, binomial("cloglog"), d), two_way), "expected Hessian")
})

test_that("odd column names stay text, and each regressor finds its dimension", {
  skip_without_engine()
  d <- example_data()
  d[["a + \"b\" \u00e9"]] <- d$g
  fit <- lm(y ~ x1 + kind, d)
  expect_same_matrix(mw_vcov(fit, mw_design(c(names(d)[ncol(d)], "h"))), mw_vcov(fit, two_way))
  each <- mw_vcov(fit, mw_design(assignment = c(x1 = "g", kindb = "h"), small_sample = "none"))
  expect_equal(each["x1", "x1"], mw_vcov(fit, mw_design(~g, small_sample = "none"))["x1", "x1"])
})

test_that("fits without usable scores are refused", {
  skip_without_fixest()
  d <- example_data()
  expect_error(mw_vcov(fixest::feols(y ~ x1, d, lean = TRUE), two_way), "lean = FALSE")
  expect_error(mw_vcov(fixest::fenegbin(count ~ x1, d), two_way), "not fenegbin")
  d$binary[d$t == 1] <- 0
  expect_error(mw_ape(fixest::feglm(binary ~ x1 | t, d, binomial()), ~x1, two_way), paste("separate", sum(d$t == 1)))
})

test_that("doubtful labels and perfect predictors warn", {
  skip_without_engine()
  d <- example_data()
  d$state <- paste0(ifelse(seq_len(nrow(d)) %% 2 == 0, "s", "S"), d$g)
  expect_warning(mw_vcov(lm(y ~ x1, d), mw_design(~state)), "in more than one way")
  d$state <- replace(paste0("s", d$g), d$g == 1, "")
  expect_warning(mw_vcov(lm(y ~ x1, d), mw_design(~state)), "look like missing values: ''")
  d$perfect <- as.integer(d$binary == 1 & d$x2 > 0)
  fit <- suppressWarnings(glm(binary ~ x1 + perfect, binomial, d))
  expect_match(attr(suppressWarnings(mw_vcov(fit, two_way)), "warnings"), "through 'perfect'", all = FALSE)
})

test_that("one warning can be silenced alone", {
  skip_without_engine()
  fit <- glm(binary ~ x1, binomial("cloglog"), example_data())
  raised <- function(code) {
    names <- character(0)
    withCallingHandlers(code, mwinfer_warning = function(warning) {
      names <<- c(names, warning$name)
      invokeRestart("muffleWarning")
    })
    names
  }
  few <- function() mw_vcov(fit, mw_design(~t))
  expect_identical(raised(few()), c("expected-hessian", "few-clusters"))
  expect_identical(raised(suppressWarnings(few(), classes = "mwinfer_few_clusters")), "expected-hessian")
  withr::local_options(mwinfer.silence = c("few-clusters", "low-coverage"))
  expect_identical(raised(variance <- few()), "expected-hessian")
  expect_match(attr(variance, "warnings"), "[few-clusters]", fixed = TRUE)
})
