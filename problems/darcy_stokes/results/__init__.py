"""What is read from a solution: probes, forces, files, and doubts about its numbers."""
