"""Routes that need only products with the matrix (internal)."""
