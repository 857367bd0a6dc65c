"""Coarsening, the V-cycle, and all compiled kernels (internal)."""
