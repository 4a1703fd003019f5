"""The statistics, as pure functions on arrays. Nothing here knows a host, a data frame or a plot."""
