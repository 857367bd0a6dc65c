"""The experiments of section 5 of Li and Li, for scripts/reproduce_paper.py."""
