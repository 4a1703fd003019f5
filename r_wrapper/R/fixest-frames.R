# Where fixest has no generic to extend, we reach into its running calls. Only this file does so.
# It was written for fixest 0.14. Where a call is not as expected, it is left alone.

is_fixest_frame <- function(number, name, variables = character(0)) {
  number > 0 && isNamespaceLoaded("fixest") &&
    identical(body(sys.function(number)), body(get0(name, asNamespace("fixest"), ifnotfound = identity))) &&
    all(vapply(variables, holds, NA, frame = sys.frame(number)))
}

# If fixest is calling a function that it was given as `vcov`: the numbers of that frame and of its callers.
asking_frames <- function() {
  parents <- sys.parents()
  calling <- function(number) is_fixest_frame(number, "vcov.fixest", c("arg_list", "user_vcov_name"))
  chain <- Find(calling, rev(seq_along(parents)))
  if (is.null(chain)) {
    return(NULL)
  }
  while (length(chain) < 5 && parents[[chain[length(chain)]]] > 0) chain <- c(chain, parents[[chain[length(chain)]]])
  chain
}

# The frame that called a design as a function, if one did.
design_caller <- function() {
  called <- Find(function(number) inherits(sys.function(number), "mw_design"), rev(seq_len(sys.nframe())))
  if (is.null(called)) 0 else sys.parents()[[called]]
}

# Whether fixest's own code called a design, although asking_frames() does not know its way.
called_by_fixest <- function() {
  caller <- design_caller()
  caller > 0 && identical(environment(sys.function(caller)), asNamespace("fixest"))
}

# predict() means to call the generic, and finds its own argument of that name.
predicting_frame <- function() {
  caller <- design_caller()
  if (is_fixest_frame(caller, "predict.fixest", "ssc")) sys.frame(caller)
}

# etable() keeps its `ssc` from a function.
asked_ssc <- function(chain) {
  table <- Find(function(number) is_fixest_frame(number, "results2formattedList", "ssc"), chain)
  in_table <- !is.null(table) && !eval(quote(missing(ssc)), sys.frame(table))
  sys.frame(chain[1])$ssc %||% if (in_table) sys.frame(table)$ssc
}

# Give fixest the matrix, and complete whatever it makes of it.
answer_fixest <- function(fit, design, data, chain) {
  asked <- sys.frame(chain[1])
  if (!identical(fit$coefficients, asked$object$coefficients)) {
    return(as_vcov(ask_about_fit("vcov", fit, design, data)))
  }
  fit <- with_ssc(fit, asked_ssc(chain))
  ask <- function() ask_about_fit("vcov", fit, design, data)
  in_first_stage <- identical(with_stage(fit)$iv_stage, 1) && is.null(fit$iv_stage)
  reply <- if (in_first_stage) suppressWarnings(ask(), classes = "mwinfer_warning") else ask()
  variance <- as_vcov(reply)
  # The user's own function has always left Poisson, logit and probit on the normal distribution.
  if (inherits(asked$vcov, "mw_design") || fit$method_type == "feols" || is_calibrated(variance)) {
    complete_fixest(fit, design, data, chain, variance, reply$n_parameters)
  }
  variance
}

complete_fixest <- function(fit, design, data, chain, variance, n_parameters) {
  label <- sys.frame(chain[1])$user_vcov_name
  # The user's own function may change our matrix, or return another.
  is_ours <- function(given) identical(c(given), c(variance)) && identical(attr(given, "df.t"), attr(variance, "df"))
  on_return(chain[1], function(given, frame) {
    if (is_ours(given)) structure(given, vcov_type = label %||% attr(variance, "label")) else given
  })
  callers <- c(chain[-1], 0)
  if (is_fixest_frame(callers[1], "summary.fixest", "agg")) {
    on_return(callers[1], function(summarised, frame) {
      if (!is_ours(summarised$cov.scaled)) {
        return(summarised)
      }
      agg <- if (!eval(quote(missing(agg)), frame) || "agg" %in% names(fit$summary_flags)) frame$agg
      under_design(summarised, fit, design, data, n_parameters, agg, label)
    })
    for (number in callers[-1]) complete_caller(number)
  }
}

# These go on with the fit that they were given, and not with its summary.
complete_caller <- function(number) {
  if (is_fixest_frame(number, "confint.fixest", "level")) {
    on_return(number, function(limits, frame) own_limits(limits, frame$sum_object, frame$level))
  } else if (is_fixest_frame(number, "coeftable.fixest")) {
    caller <- sys.parents()[[number]]
    on_return(number, function(table, frame) for_plot(table, frame$object, caller))
  } else if (is_fixest_frame(number, "aggregate.fixest", "use_weights")) {
    agg <- sys.frame(number)$agg
    on_return(number, function(table, frame) {
      ours <- inherits(frame$x, "mw_fixest")
      if (ours) own_table(table, known_rows(frame$x, table, agg, frame$use_weights)) else table
    })
  }
}

# The running call returns `change(value, frame)` in place of its value. An error passes through.
on_return <- function(number, change) {
  frame <- sys.frame(number)
  ending <- bquote({
    .returned <- returnValue()
    if (!is.null(.returned)) return(.(change)(.returned, .(frame)))
  })
  do.call(on.exit, list(ending, add = TRUE), envir = frame)
}

# coefplot() and iplot() multiply every standard error by one quantile, and show only the product.
for_plot <- function(table, summarised, caller) {
  if (!inherits(summarised, "mw_fixest") || !is_fixest_frame(caller, "coefplot_prms", c("df.t", "ci_level"))) {
    return(table)
  }
  frame <- sys.frame(caller)
  stated <- if (inherits(frame$df.t, "mw_normal")) attr(frame$df.t, "stated") else frame$df.t
  frame$df.t <- structure(Inf, stated = stated, class = "mw_normal")
  tail <- (1 + frame$ci_level) / 2
  table[, 2] <- table[, 2] * stats::qt(tail, stated %||% row_dfs(summarised)[rownames(table)]) / stats::qnorm(tail)
  table
}

# wald() and fitstat() take a block of the matrix. Under the jackknife and CR2 they need Hotelling's test.
#' @export
`[.mw_vcov` <- function(x, i, ...) {
  block <- NextMethod()
  if (!is_calibrated(x)) {
    return(block)
  }
  caller <- sys.parent()
  direct <- is_fixest_frame(caller, "wald", c("x", "df2"))
  if (!direct && !is_fixest_frame(caller, ".wald", "x")) {
    return(block)
  }
  fit <- sys.frame(caller)$x
  tested <- fit$coefficients[i]
  test <- ask_about_estimates("wald", fit$coefficients, x, fit$nobs, list(R = I(names(tested))))
  reporting <- sys.frame(if (direct) caller else sys.parents()[[caller]])
  reporting$df2 <- test$df2
  block * drop(tested %*% solve(block, tested)) / length(tested) / test$stat
}

# etable() cuts words to three letters in the console, and in LaTeX keeps only a label's last bracket.
table_label <- function(label, parentheses = FALSE) {
  # Assignment is the usual role, so it is named only beside sampling.
  label <- gsub(", assigned(, nested|, unused)?\\)", ")", label)
  if (parentheses) label else chartr("()", "[]", label)
}

without_counts <- function(label) {
  label <- gsub("\\([0-9]+, ((assigned, )?sampled)", "(\\1", label)
  gsub(" \\([0-9][^)]*\\)|; df [0-9. to]+$", "", label)
}

#' @export
`$.mw_fixest` <- function(x, name) {
  value <- .subset2(x, name, exact = FALSE)
  if (name == "se" && is_fixest_frame(sys.parent(), "results2formattedList", c("tex", "all_models"))) {
    frame <- parent.frame()
    labels <- lapply(frame$all_models, function(model) attr(model$cov.scaled, "vcov_type"))
    label <- attr(.subset2(x, "cov.scaled"), "vcov_type")
    # LaTeX names the variance only if all models agree on its label, so leave out what differs between samples.
    if (frame$tex && length(unique(labels)) > 1) label <- without_counts(label)
    attr(value, "vcov_type") <- table_label(label, parentheses = !frame$tex)
  }
  value
}
