"""Collectives, numberings, and distributed coarsening and cycles (internal)."""
