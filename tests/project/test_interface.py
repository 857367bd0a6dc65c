"""What is public is promised. Run this file to print the present interface."""

import ast
import dataclasses
import inspect
from functools import cached_property
from importlib import import_module
from pathlib import Path

from ratprec.cli.main import COMMANDS

HERE = Path(__file__).parent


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
        ):
            yield signature(cls)
        elif not name.startswith("_") and name not in fields:
            yield f".{name}" + ("" if isinstance(member, property | cached_property) else signature(member))


def petsc_interface():
    """From the source, since petsc4py may be missing."""
    for name in ("_resolvents", "_pc", "_mat"):
        tree = ast.parse((HERE.parents[1] / f"ratprec/petsc/{name}.py").read_text(encoding="utf-8"))
        for node in tree.body:
            if getattr(node, "name", "") in ("Resolvents", "RationalPC", "RationalMat", "attach_mass"):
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


def test_the_public_interface_is_pinned():
    assert sorted(interface()) == (HERE / "interface.txt").read_text().splitlines()


if __name__ == "__main__":
    print(*sorted(interface()), sep="\n")
