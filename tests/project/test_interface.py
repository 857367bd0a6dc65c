"""What is public is promised, so interface.txt only grows. Run this file to add what is new to it.

A signature that gains arguments keeps its old line, and calls written for that line must still work.
"""

import ast
import dataclasses
import inspect
from functools import cached_property
from importlib import import_module
from pathlib import Path

import pytest

from ratprec.cli.main import COMMANDS

HERE = Path(__file__).parent
PINNED = HERE / "interface.txt"
PETSC_NAMES = ("Resolvents", "RationalPC", "RationalMat", "attach_mass", "configure_ksp", "DarcyStokesPC")
PETSC_FILES = (
    "ratprec/petsc/_resolvents.py",
    "ratprec/petsc/_pc.py",
    "ratprec/petsc/_ksp.py",
    "ratprec/petsc/_mat.py",
    "ratprec/petsc/darcy_stokes/pc.py",
)


def signature(function):
    parameters = [p.replace(annotation=p.empty) for p in inspect.signature(function).parameters.values()]
    return str(inspect.Signature(parameters))


def members(cls):
    fields = [field.name for field in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    yield from (f".{name}" for name in fields if not name.startswith("_"))
    for name, member in vars(cls).items():
        # Results are not made by users, so their constructors are not promised.
        if name == "__init__" and cls.__name__ in (
            "Resolvents",
            "DarcyStokes",
            "DarcyStokesPreconditioner",
            "FractionalDiffusion",
            "MaternField",
        ):
            yield signature(cls)
        elif not name.startswith("_") and name not in fields:
            is_attribute = isinstance(member, property | cached_property)
            yield f".{name}" + ("" if is_attribute else signature(getattr(cls, name)))


def petsc_interface():
    """From the source, since petsc4py may be missing."""
    for file in PETSC_FILES:
        tree = ast.parse((HERE.parents[1] / file).read_text(encoding="utf-8"))
        for node in tree.body:
            if getattr(node, "name", "") in PETSC_NAMES:
                for item in node.body if isinstance(node, ast.ClassDef) else [node]:
                    if isinstance(item, ast.FunctionDef) and (item.name == "__init__" or item.name[0] != "_"):
                        for argument in item.args.args + item.args.kwonlyargs:
                            argument.annotation = None
                        path = node.name if item is node else f"{node.name}.{item.name}"
                        yield f"ratprec.petsc.{path}({ast.unparse(item.args)})"


def interface():
    for module in map(
        import_module, ("ratprec", "ratprec.functions", "ratprec.integrators", "ratprec.problems")
    ):
        for name in module.__all__:
            item = getattr(module, name)
            details = (
                ["", *members(item)] if inspect.isclass(item) else [signature(item) if callable(item) else ""]
            )
            yield from (f"{module.__name__}.{name}{detail}" for detail in details)
    yield from petsc_interface()
    for name, (module, _) in COMMANDS.items():
        yield from (
            f"ratprec {name} {' '.join(parameter.opts)}" for parameter in import_module(module).command.params
        )


def parameters(line):
    """The names that go by position, those that go by keyword, the defaults, and the stars."""
    arguments = ast.parse(f"def f({line.partition('(')[2]}: pass").body[0].args
    by_position = [argument.arg for argument in arguments.posonlyargs + arguments.args]
    by_keyword = [argument.arg for argument in arguments.args + arguments.kwonlyargs]
    pairs = [
        *zip(reversed(by_position), reversed(arguments.defaults), strict=False),
        *zip((argument.arg for argument in arguments.kwonlyargs), arguments.kw_defaults, strict=True),
    ]
    defaults = {name: ast.unparse(default) for name, default in pairs if default is not None}
    stars = {star for star in ("vararg", "kwarg") if getattr(arguments, star)}
    return by_position, set(by_keyword), defaults, stars


def still_serves(new, old):
    """Whether each call that fits the line ``old`` means the same to ``new``."""
    if "(" not in old or "(" not in new or old.partition("(")[0] != new.partition("(")[0]:
        return new == old
    old_positions, old_keywords, old_defaults, old_stars = parameters(old)
    positions, keywords, defaults, stars = parameters(new)
    added = {*positions, *keywords} - {*old_positions, *old_keywords}
    leading = positions if "vararg" in old_stars else positions[: len(old_positions)]
    return (
        leading == old_positions
        and old_keywords <= keywords
        and old_defaults.items() <= defaults.items()
        and added <= defaults.keys()
        and old_stars <= stars
    )


def test_every_promise_is_kept():
    present = list(interface())
    assert [
        old for old in PINNED.read_text().splitlines() if not any(still_serves(new, old) for new in present)
    ] == []


def test_all_that_is_public_is_pinned():
    assert set(interface()) - set(PINNED.read_text().splitlines()) == set()


@pytest.mark.parametrize(
    ("new", "serves"),
    [
        ("f(a, b=1, *, c=2, d=3)", True),
        ("f(a, b=1, d=3, c=2)", True),
        ("f(a=0, b=1, *, c=2, **more)", True),
        ("g(a, b=1, *, c=2)", False),
        ("f", False),
        ("f(a, b=1)", False),
        ("f(x, b=1, *, c=2)", False),
        ("f(a, /, b=1, *, c=2)", False),
        ("f(a, *, b=1, c=2)", False),
        ("f(a, d=3, b=1, *, c=2)", False),
        ("f(a, b=1, *, c=3)", False),
        ("f(a, b, *, c=2)", False),
        ("f(a, b=1, *, c=2, d)", False),
    ],
)
def test_what_counts_as_a_break(new, serves):
    assert still_serves(new, "f(a, b=1, *, c=2)") == serves


if __name__ == "__main__":
    lines = sorted({*PINNED.read_text().splitlines(), *interface()})
    PINNED.write_text("".join(f"{line}\n" for line in lines))
