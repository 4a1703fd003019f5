plot_styles <- data.frame(
  label = c("the design's choice", "valid", "not valid"),
  col = c("#D55E00", "#0072B2", "#888888"), lwd = c(3, 1.6, 1.6), lty = c(1, 1, 3)
)

method_styles <- function(table) plot_styles[ifelse(table$method == "design", 1, ifelse(table$valid, 2, 3)), ]

draw_intervals <- function(table, centre, lower, upper, reference, titles, ...) {
  heights <- rev(seq_len(nrow(table)))
  style <- method_styles(table)
  limits <- range(lower, upper, reference, na.rm = TRUE)
  defaults <- c(titles, list(xlim = limits, yaxt = "n", ylab = "", pch = 19, col = style$col, bty = "l"))
  do.call(graphics::plot, c(list(centre, heights), utils::modifyList(defaults, list(...))))
  graphics::segments(lower, heights, upper, heights, col = style$col, lwd = style$lwd, lty = style$lty)
  graphics::abline(v = reference)
  graphics::axis(2, heights, table$method, las = 1)
}

with_panels <- function(count, methods, draw) {
  columns <- min(count, 2)
  margins <- c(4.5, 2 + 0.5 * max(nchar(methods)), 2.5, 1)
  withr::local_par(mfrow = c(ceiling(count / columns), columns), mar = margins, oma = c(1.5, 0, 0, 0))
  draw()
  graphics::legend(
    graphics::grconvertX(0.5, "ndc"), graphics::grconvertY(0, "ndc"), plot_styles$label, xjust = 0.5, yjust = 0,
    col = plot_styles$col, lwd = plot_styles$lwd, lty = plot_styles$lty, horiz = TRUE, bty = "n", xpd = NA
  )
}

#' @export
plot.mw_comparison <- function(x, keep = utils::head(unique(x$coefficient), 4), ...) {
  unknown <- setdiff(keep, x$coefficient)
  if (length(unknown)) abort("There is no coefficient '", unknown[1], "' in the comparison.")
  with_panels(length(keep), x$method, function() {
    for (name in keep) {
      block <- x[x$coefficient == name, ]
      draw_intervals(block, block$estimate, block$lower, block$upper, 0, list(main = name, xlab = "Estimate"), ...)
    }
  })
  invisible(x)
}

#' @export
plot.mw_coverage <- function(x, ...) {
  with_panels(2, x$method, function() {
    margin <- 2 * x$mc_error
    upper <- pmin(1, x$coverage + margin)
    draw_intervals(x, x$coverage, x$coverage - margin, upper, 1 - attr(x, "alpha"), list(xlab = "Coverage"), ...)
    draw_intervals(x, x$width_ratio, 0, x$width_ratio, 1, list(xlab = "Width / true spread"), ...)
    graphics::mtext(sub("\\. .*", ".", attr(x, "effects")), outer = TRUE, line = -1.5)
  })
  invisible(x)
}

#' @export
plot.mw_diagnosis <- function(x, keep = NULL, ...) {
  without <- attr(x, "leave_one_out") %||% abort("This diagnosis has no clusters to leave out.")
  estimates <- attr(without, "estimates")
  keep <- keep %||% utils::head(names(estimates), 3)
  unknown <- setdiff(keep, names(estimates))
  if (length(unknown)) abort("There is no coefficient '", unknown[1], "' in the diagnosis.")
  dimensions <- unique(without$dimension)
  withr::local_par(mfrow = c(length(keep), length(dimensions)), mar = c(4.5, 4.5, 1, 1))
  for (name in keep) {
    for (dimension in dimensions) {
      own <- without$dimension == dimension
      values <- sort(stats::setNames(without[[2 + match(name, names(estimates))]][own], without$cluster[own]))
      titles <- list(xlab = paste("Clusters of", dimension), ylab = paste(name, "without the cluster"))
      defaults <- c(titles, list(pch = 19, col = plot_styles$col[2], bty = "l"))
      do.call(graphics::plot, c(list(unname(values)), utils::modifyList(defaults, list(...))))
      graphics::abline(h = estimates[[name]])
      far <- utils::head(order(-abs(values - estimates[[name]])), 3)
      graphics::text(far, values[far], names(values)[far], pos = ifelse(far > length(values) / 2, 2, 4))
    }
  }
  invisible(x)
}

#' @export
plot.mw_test <- function(x, ...) {
  curve <- attr(x, "curve")
  withr::local_par(mfrow = c(1, 1 + !is.null(curve)), mar = c(4.5, 4.5, 1, 1), oma = c(0, 0, 2, 0))
  draws <- x$draws[is.finite(x$draws)]
  limits <- range(draws, c(-1, 1) * x$statistic, finite = TRUE)
  defaults <- list(main = "", xlab = "t statistic under the null", ylab = "Draws", xlim = limits, breaks = 30)
  do.call(graphics::hist, c(list(draws), utils::modifyList(c(defaults, col = plot_styles$col[2]), list(...))))
  graphics::abline(v = c(1, -1) * x$statistic, col = plot_styles$col[1], lwd = 2:1, lty = c(1, 3))
  if (!is.null(curve)) draw_pvalues(x)
  graphics::mtext(attr(x, "heading"), outer = TRUE)
  invisible(x)
}

#' @export
plot.mw_score_test <- function(x, ...) {
  draw_pvalues(x, main = paste0(x$name, ": ", attr(x, "set")$shape), ...)
  invisible(x)
}

draw_pvalues <- function(test, ...) {
  defaults <- list(
    type = "l", col = plot_styles$col[2], ylim = 0:1, bty = "l", xlab = "Effect under the null", ylab = "p-value"
  )
  do.call(graphics::plot, c(unname(attr(test, "curve")[c("effect", "pvalue")]), utils::modifyList(defaults, list(...))))
  graphics::abline(h = 1 - attr(test, "level"))
}
