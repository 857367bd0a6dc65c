"""Bounds and enclosures of a spectrum, and null spaces (internal)."""
