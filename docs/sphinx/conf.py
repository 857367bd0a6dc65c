"""Sphinx's settings. `make docs` first gathers the sources with assemble.py."""

import re
import sys
from types import ModuleType, SimpleNamespace

import numpy as np

import ratprec

project = "ratprec"
author = copyright = "The ratprec developers"
release = ratprec.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx.ext.viewcode"]
html_theme = "furo"
html_title = f"ratprec {release}"
myst_heading_anchors = 4

default_role = "py:obj"
autodoc_member_order = "bysource"
autodoc_typehints = "description"
autodoc_typehints_description_target = "documented_params"
autodoc_preserve_defaults = True
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"


class StandIn(type):
    """A class whose attributes are such classes, so that they can be subclassed and used as types."""

    def __getattr__(cls, name: str) -> "StandIn":
        if name.startswith("_"):
            raise AttributeError(name)
        return StandIn(name, (), {"__module__": "petsc4py.PETSc"})


# Sphinx's own mocks would not pass the check that PETSc has real double precision.
petsc4py = sys.modules["petsc4py"] = ModuleType("petsc4py")
petsc4py.PETSc = StandIn("PETSc", (), {"ScalarType": np.float64})
petsc4py.PETSc.Sys = SimpleNamespace(getVersion=lambda: (3, 99, 0))


def separate_footnotes(app, what, name, item, options, lines):
    """Each docstring numbers its references from [1], but many docstrings share a page."""
    label = r"(?<=^\.\. )\[(\d+)\]|\[(\d+)\](?=_)"
    lines[:] = [re.sub(label, rf"[#{name}-\1\2]", line) for line in lines]


def setup(app):
    app.connect("autodoc-process-docstring", separate_footnotes)
