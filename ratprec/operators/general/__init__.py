"""Routes for any real pencil, by rational Arnoldi (internal)."""
