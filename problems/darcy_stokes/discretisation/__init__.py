"""Geometry, conditions, elements and forms. Nothing here knows how the system is solved (internal)."""
