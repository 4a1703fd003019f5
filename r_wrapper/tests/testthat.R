library(testthat)
library(mwinfer)

test_check("mwinfer")
