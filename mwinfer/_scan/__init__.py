"""Regressions and subsamples on tables that stay in DuckDB or Spark."""
