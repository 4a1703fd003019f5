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
