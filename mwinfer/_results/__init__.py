"""The `Result`, how it is made, and what can be derived from it."""
