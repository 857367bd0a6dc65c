"""CG, MINRES, GMRES and Chebyshev iteration (internal)."""
