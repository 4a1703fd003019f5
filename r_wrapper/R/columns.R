# The rows of `data` that a fit used. Columns are cut only when asked for.
new_rows <- function(data, positions = seq_len(nrow(data))) {
  whole <- length(positions) == nrow(data) && !is.unsorted(positions, strictly = TRUE)
  list(data = data, positions = positions, whole = whole)
}

take_rows <- function(rows, values) {
  if (rows$whole) {
    return(values)
  }
  if (is.null(dim(values))) values[rows$positions] else values[rows$positions, , drop = FALSE]
}

rows_column <- function(rows, name) {
  found <- which(enc2utf8(names(rows$data)) == name)
  if (length(found) > 1) abort("The data have ", length(found), " columns named '", name, "'. Rename all but one.")
  values <- .subset2(rows$data, found)
  taken <- take_rows(rows, values)
  # Without bit64 loaded, `[` drops the class and leaves the bits to be read as doubles.
  if (inherits(values, "integer64")) structure(taken, class = "integer64") else taken
}

rows_frame <- function(rows, columns = names(rows$data)) {
  as.data.frame(rows$data)[rows$positions, columns, drop = FALSE]
}

as_utf8 <- function(text) {
  text <- enc2utf8(text)
  odd <- !validUTF8(text) | Encoding(text) == "bytes"
  text[odd] <- iconv(text[odd], "UTF-8", "UTF-8", sub = "byte")
  text
}

# A column as the integers or doubles that the engine reads, and what it must know about them.
encode_column <- function(values, name) {
  if (inherits(values, "POSIXlt")) values <- as.POSIXct(values)
  if (inherits(values, "integer64")) {
    return(list(values = unclass(values), about = list(dtype = "<i8")))
  }
  if (!is.atomic(values) || NCOL(values) > 1) abort("'", name, "' must be a plain column, not a list or a matrix.")
  if (is.factor(values) || is.character(values)) {
    coded <- code_labels(values)
    return(list(values = coded$codes, about = list(levels = I(coded$levels), text = is.character(values))))
  }
  plain <- if (is.object(values)) replace(as.vector(unclass(values)), is.na(values), NA) else as.vector(values)
  list(values = if (is.logical(plain)) as.integer(plain) else plain, about = list())
}

# A time also needs its order, or its reading on the local clock. Where the clocks change, their offsets follow.
encode_time <- function(values, name) {
  if (inherits(values, c("Date", "POSIXt"))) {
    clock <- as.POSIXlt(values)
    seconds <- 86400 * as.double(as.Date(clock)) + 3600 * clock$hour + 60 * clock$min + clock$sec
    offsets <- if (inherits(values, "POSIXt")) round(seconds - as.double(as.POSIXct(values)))
    if (length(unique(offsets[!is.na(offsets)])) < 2) offsets <- NULL
    return(list(values = c(seconds, offsets), about = list(clock = TRUE, offsets = !is.null(offsets))))
  }
  encoded <- encode_column(values, name)
  encoded$about$ordered <- is.ordered(values)
  encoded
}

# The same text in two encodings is one label. NA stays missing, even as a factor's level.
code_labels <- function(values) {
  if (is.factor(values)) {
    seen <- levels(values)
    codes <- as.integer(values)
  } else {
    text <- replace(as.vector(unclass(values)), is.na(values), NA)
    seen <- unique(text)
    codes <- match(text, seen)
  }
  labels <- as_utf8(seen)
  levels <- unique(labels[!is.na(labels)])
  if (!is.factor(values)) levels <- sort(levels, method = "radix")
  list(codes = match(labels, levels)[codes], levels = levels)
}

# The inverse of encode_column(), for the values that the engine wants a regressor set to.
decode_column <- function(numbers, original) {
  if (is.factor(original) || is.character(original)) {
    original[match(numbers, code_labels(original)$codes)]
  } else if (is.logical(original)) {
    numbers != 0
  } else {
    numbers
  }
}
