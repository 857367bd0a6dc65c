"""The Darcy–Stokes block preconditioner, from matrices and a mesh's arrays (internal)."""
