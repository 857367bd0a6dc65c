"""Solvers for the shifted systems A + bM, spectral bounds and Krylov methods (internal)."""
