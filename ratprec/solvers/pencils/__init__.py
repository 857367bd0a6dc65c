"""Matrices as they are given: checks, the mass, Dirichlet rows and balancing (internal)."""
