# clubSandwich's CR2 with its df, for rivals.py. plm absorbs the factor with most levels, and the others are dummies.
arguments <- commandArgs(trailingOnly = TRUE)
data <- utils::read.csv(arguments[1])
parts <- strsplit(arguments[2], " | ", fixed = TRUE)[[1]]
slopes <- sub("i(since, ref=-1)", "relevel(factor(since), '-1')", parts[1], fixed = TRUE)
effects <- lapply(strsplit(strsplit(parts[2], " + ", fixed = TRUE)[[1]], "^", fixed = TRUE), function(names) {
  interaction(data[names], drop = TRUE)
})
effects <- effects[order(-vapply(effects, nlevels, 1L))]
names(effects) <- paste0("effect", seq_along(effects))
data <- cbind(data, effects)
data <- data[order(data$effect1), ]
data$row <- stats::ave(data$y, data$effect1, FUN = seq_along)
formula <- stats::as.formula(paste(c(slopes, names(effects)[-1]), collapse = " + "))
columns <- stats::model.matrix(formula, data)[, -1]
colnames(columns) <- make.names(colnames(columns), unique = TRUE)
panel <- data.frame(data[c("y", "effect1", "row")], columns)
fit_on <- function(names) plm::plm(stats::reformulate(names, "y"), panel, model = "within", index = c("effect1", "row"))
# clubSandwich fails on a fit with collinear columns.
fit <- fit_on(names(stats::coef(fit_on(colnames(columns)))))
wanted <- grep("^effect", names(stats::coef(fit)), invert = TRUE)
taken <- system.time({
  variance <- clubSandwich::vcovCR(fit, data[[arguments[3]]], "CR2")
  table <- clubSandwich::coef_test(fit, variance, coefs = wanted)
})
cat(sprintf("%.1f s, %.6g", taken[["user.self"]] + taken[["sys.self"]], table$SE[1]))
