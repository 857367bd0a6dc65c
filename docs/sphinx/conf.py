"""Sphinx's settings. `make docs` first gathers the sources with assemble.py."""

import dataclasses
import inspect
import re
import sys
from types import ModuleType, SimpleNamespace

import numpy as np
from docutils import nodes, transforms
from scipy.sparse.linalg import LinearOperator
from sphinx.addnodes import pending_xref
from sphinx.util.inspect import stringify_signature

import ratprec

project = "ratprec"
author = copyright = "The ratprec developers"
release = ratprec.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx.ext.viewcode"]
html_theme = "furo"
html_title = f"ratprec {release}"
smartquotes_action = "D"  # dashes, but no curly quotes around values such as "auto"
myst_heading_anchors = 4

default_role = "py:obj"
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings give the types in plainer words
autodoc_preserve_defaults = True
napoleon_google_docstring = False
napoleon_custom_sections = [("Attributes", "params_style")]  # which keeps "mu, K : float" together
napoleon_use_param = False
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


def keep_colons(app, what, name, item, options, lines):
    """Napoleon takes all before a colon in a property's first line for a type, so that line is a comment."""
    if what in ("property", "attribute") and lines:
        lines[:0] = ["..", ""]


def show_constructor(app, what, name, item, options, signature, returns):
    """In place of the (*args, **kwargs) of LinearOperator.__new__. Users do not construct results."""
    if what == "class" and dataclasses.is_dataclass(item):
        return "", None
    if what == "class" and issubclass(item, LinearOperator):
        without_self = list(inspect.signature(item.__init__).parameters.values())[1:]
        return stringify_signature(inspect.Signature(without_self), show_annotation=False), None
    return None


def skip_bare_fields(app, what, name, item, skip, options):
    """The docstring of their class describes them."""
    is_field = what == "class" and not (callable(item) or hasattr(item, "__get__"))
    return True if is_field else None


def prefer_scipy_classes(app, doctree):
    """Outside ratprec.petsc, Resolvents means ratprec.Resolvents."""
    for link in doctree.findall(pending_xref):
        if link["reftarget"].partition(".")[0] == "Resolvents" and link.get("py:module") != "ratprec.petsc":
            link["reftarget"] = f"ratprec.{link['reftarget']}"


class AbsoluteValues(transforms.Transform):
    """In a docstring, |x| is an absolute value and not one of reStructuredText's substitutions."""

    default_priority = 200  # before those are looked up

    def apply(self):
        for node in list(self.document.findall(nodes.substitution_reference)):
            node.replace_self(nodes.Text(f"|{node.astext()}|"))


def setup(app):
    app.add_transform(AbsoluteValues)
    app.connect("autodoc-process-docstring", separate_footnotes)
    app.connect("autodoc-process-docstring", keep_colons, priority=400)  # before Napoleon
    app.connect("autodoc-process-signature", show_constructor)
    app.connect("autodoc-skip-member", skip_bare_fields)
    app.connect("doctree-read", prefer_scipy_classes)
