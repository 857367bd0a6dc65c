"""Functions of matrices as linear operators (internal)."""
