"""The routes to T_c = (I - H_cc)^-p Z_c, one in each `by_*` file, and the choice between them."""
