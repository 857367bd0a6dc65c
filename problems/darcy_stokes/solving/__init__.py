"""Krylov methods, refinement to an accuracy, and sweeps (internal)."""
