"""Routes for matrices that are small enough to be stored in full (internal)."""
