# Whether a class's estfun() and bread() belong together. Many are scaled for another purpose, or inherited by mistake.
tested_classes <- c("lm", "aov", "glm", "negbin", "gam", "ivreg", "nls", "polr", "rlm", "coxph", "survreg", "tobit")

# `bread` is the inverse Hessian itself.
check_bread <- function(fit, scores, bread) {
  if (class(fit)[1] %in% tested_classes) {
    return(invisible())
  }
  if (inherits(fit, "svyglm")) {
    abort(
      "The bread() of a svyglm fit is not that of its scores. Fit with glm() or feglm() and the survey's weights, ",
      "and state `sampling` and `strata` in the design."
    )
  }
  if (same_variance(crossprod(scores %*% bread), bread, 1e-5)) {
    abort("This fit's Hessian is the outer product of its scores, as under BHHH. Fit with the observed Hessian.")
  }
  checks <- list(is_its_parent, gives_own_sandwich, gives_own_least_squares, gives_own_information)
  reported <- function() as.matrix(stats::vcov(fit))
  passes <- function(check) isTRUE(tryCatch(check(fit, scores, bread, reported()), error = function(error) FALSE))
  if (is.null(Find(passes, checks))) {
    abort(
      "The estfun() and bread() of this ", class(fit)[1], " fit do not give the variance that it reports, so they ",
      "cannot be trusted. Fit with fixest, or with one of: ", toString(tested_classes), "."
    )
  }
}

# To within a share of the standard errors' products.
same_variance <- function(actual, expected, share = 1e-3) {
  identical(dim(actual), dim(expected)) &&
    isTRUE(max(abs(actual - expected) / sqrt(tcrossprod(diag(expected)))) < share)
}

# Whether `reported` is that variance, with or without a factor for the degrees of freedom.
up_to_df <- function(variance, reported, scores) {
  factors <- nrow(scores) / (nrow(scores) - c(0, 1, ncol(scores)))
  any(vapply(factors, function(factor) same_variance(factor * variance, reported), NA))
}

# A linear or generalised linear model under another name, which solves the same equations.
is_its_parent <- function(fit, scores, bread, reported) {
  parent <- fit
  class(parent) <- intersect(class(fit), c("glm", "lm"))
  inherits(fit, "lm") && sums_to_zero(scores) && same_variance(stats::vcov(parent), reported) &&
    same_numbers(scores, sandwich::estfun(parent)) && same_variance(sandwich::bread(fit), sandwich::bread(parent))
}

gives_own_sandwich <- function(fit, scores, bread, reported) {
  up_to_df(crossprod(scores %*% bread), reported, scores)
}

gives_own_least_squares <- function(fit, scores, bread, reported) {
  residuals <- c(stats::residuals(fit))
  regressors <- scores[residuals != 0, , drop = FALSE] / residuals[residuals != 0]
  sums_to_zero(scores) && same_variance(solve(crossprod(regressors)), bread) &&
    up_to_df(mean(residuals^2) * bread, reported, scores)
}

# A likelihood's scores vary about as much as its Hessian says. Only a package's own bread() vouches for a wider gap.
gives_own_information <- function(fit, scores, bread, reported) {
  methods <- lapply(class(fit), utils::getS3method, f = "bread", optional = TRUE, envir = asNamespace("sandwich"))
  method <- Find(Negate(is.null), methods)
  widest <- if (!is.null(method) && isNamespace(environment(method)) && !inherits(fit, "lm")) 10 else 1.5
  ratio <- mean(diag(crossprod(scores) %*% bread))
  same_variance(bread, reported) && sums_to_zero(scores) && abs(log(ratio)) < log(widest)
}
