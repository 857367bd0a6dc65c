"""Reading matrices and vectors, and writing results whole (internal)."""
