"""Fractional powers of elliptic operators (internal: import from `ratprec.problems`)."""
