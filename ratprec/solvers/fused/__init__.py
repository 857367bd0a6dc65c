"""Multigrid that serves eight shifts in one pass over the matrix (internal)."""
