"""pyfixest 0.60 and 0.70. Only the two layouts know what differs between them."""
