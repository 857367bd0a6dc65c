"""Reading a user's elements and conventions off the mesh and the constraints (internal)."""
