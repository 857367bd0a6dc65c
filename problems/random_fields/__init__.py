"""Gaussian random fields on meshes (internal: import from `ratprec.problems`)."""
