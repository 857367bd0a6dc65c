"""Each public callable says what it takes, returns and raises, and has real types.

The source is read, not imported, so that the PETSc front end is checked without petsc4py.
"""

import ast
import pydoc
import re
from importlib import import_module
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PETSC_CLASSES = {
    "ratprec/petsc/_resolvents.py": ["Resolvents"],
    "ratprec/petsc/_ksp.py": ["configure_ksp"],
    "ratprec/petsc/_mat.py": ["RationalMat"],
    "ratprec/petsc/_pc.py": ["RationalPC", "attach_mass"],
    "ratprec/petsc/darcy_stokes/pc.py": ["DarcyStokesPC"],
}
# The library makes these, so their constructors are not public.
RESULTS = {"Poles", "RationalOperator", "RationalPreconditioner"}
# PETSc calls these; users do not.
HOOKS = {
    "create",
    "setFromOptions",
    "setUp",
    "apply",
    "applyTranspose",
    "view",
    "reset",
    "destroy",
    "mult",
    "preSolve",
    "postSolve",
}


def definition(path, name):
    tree = ast.parse(Path(path).read_text(encoding="utf-8"))
    return next(node for node in tree.body if getattr(node, "name", None) == name)


def public_definitions():
    for package in ("ratprec", "ratprec.functions", "ratprec.integrators", "ratprec.problems"):
        module = import_module(package)
        for name in module.__all__:
            item = getattr(module, name)
            is_exception = isinstance(item, type) and issubclass(item, Exception)
            if callable(item) and not is_exception:
                yield f"{package}.{name}", definition(import_module(item.__module__).__file__, name)
    for path, names in PETSC_CLASSES.items():
        yield from ((f"ratprec.petsc.{name}", definition(ROOT / path, name)) for name in names)


def public_callables():
    """The name, the function and the docstring that describes it: a constructor's is that of its class."""
    for name, node in public_definitions():
        if isinstance(node, ast.FunctionDef):
            yield name, node, ast.get_docstring(node) or ""
            continue
        for method in node.body:
            if not isinstance(method, ast.FunctionDef) or "overload" in decorators(method):
                continue
            if method.name == "__init__":
                if node.name not in RESULTS:
                    yield name, method, ast.get_docstring(node) or ""
            elif method.name == "__call__" or not method.name.startswith("_"):
                is_hook = name.endswith(("PC", "Mat")) and method.name in HOOKS
                if not is_hook:
                    yield f"{name}.{method.name}", method, ast.get_docstring(method) or ""


def decorators(function):
    return {ast.unparse(decorator) for decorator in function.decorator_list}


def section(docstring, title):
    found = re.search(rf"^{title}\n-+\n(.*?)(?=^\w[\w ]*\n-+\n|\Z)", docstring, re.DOTALL | re.MULTILINE)
    return found[1] if found else ""


def faults(function, docstring):
    if not docstring:
        yield "no docstring"
    described = {
        name.strip("*\\` ")
        for line in section(docstring, "Parameters").splitlines()
        if not line.startswith(" ")
        for name in line.partition(":")[0].split(",")
    }
    for argument in ast.walk(function.args):
        if isinstance(argument, ast.arg) and argument.arg not in ("self", "cls"):
            if argument.arg not in described:
                yield f"Parameters lacks {argument.arg}"
            if argument.annotation is None or re.search(r"\bAny\b", ast.unparse(argument.annotation)):
                yield f"{argument.arg} has no real type"
    result = ast.unparse(function.returns) if function.returns else "Any"
    if re.search(r"\bAny\b", result):
        yield "the result has no real type"
    if decorators(function) & {"property", "cached_property"}:
        return
    if result != "None" and not (section(docstring, "Returns") or section(docstring, "Yields")):
        yield "no Returns"
    if any(isinstance(node, ast.Raise) for node in ast.walk(function)) and not section(docstring, "Raises"):
        yield "no Raises"


def test_public_callables_are_documented_and_typed():
    found = {name: list(faults(function, docstring)) for name, function, docstring in public_callables()}
    assert {"ratprec.funm_multiply", "ratprec.Resolvents.apply", "ratprec.petsc.RationalPC"} <= found.keys()
    assert {name: wrong for name, wrong in found.items() if wrong} == {}


@pytest.mark.parametrize(
    ("source", "fault"),
    [
        ("def f() -> None: pass", "no docstring"),
        ("def f(a: int) -> None: 'Text.'", "Parameters lacks a"),
        ("def f(a: list[Any]) -> None: 'Text.'", "a has no real type"),
        ("def f() -> Any: 'Text.'", "the result has no real type"),
        ("def f() -> int: 'Text.'", "no Returns"),
        ("def f() -> None: 'Text.'; raise ValueError", "no Raises"),
    ],
)
def test_what_counts_as_a_fault(source, fault):
    function = ast.parse(source).body[0]
    assert fault in faults(function, ast.get_docstring(function) or "")


@pytest.mark.parametrize(
    "package", ["ratprec", "ratprec.functions", "ratprec.integrators", "ratprec.problems"]
)
def test_help_does_not_spell_out_numpys_types(package):
    module = import_module(package)
    pages = {name: pydoc.render_doc(getattr(module, name)) for name in module.__all__}
    assert [name for name, page in pages.items() if "_SupportsArray" in page] == []
