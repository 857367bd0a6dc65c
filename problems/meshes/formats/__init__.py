"""What each kind of mesh file lists, in one form (internal)."""
