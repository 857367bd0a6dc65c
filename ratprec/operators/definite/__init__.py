"""Routes for a symmetric positive semidefinite pencil, on real poles (internal)."""
