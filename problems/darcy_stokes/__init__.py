"""Coupled free and porous flow (internal: import from `ratprec.problems`)."""
