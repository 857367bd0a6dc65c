"""From a mesh and the matrices of a discretisation to those of the preconditioner (internal)."""
