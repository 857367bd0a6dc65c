"""Triangle and tetrahedron meshes with tags (internal)."""
