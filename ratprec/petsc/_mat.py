"""The accurate operator as a PETSc Mat."""

from typing import Any

from .._types import Target
from ..approximation.targets import name_of
from ..operators.calculus import Calculus, Preconditioning
from ..operators.expansion import Expansion
from ._bindings import PETSc
from ._garbage import release_later
from ._pencil import DistributedPencil


class RationalMat(PETSc.Mat):
    """The Python-type Mat ``g -> f(M⁻¹A) M⁻¹ g``, accurate to ``rtol``. Made by `Resolvents.operator`."""

    def update(self, f: Target) -> None:
        """Change the function in place. Nothing is built."""
        self.getPythonContext().update(f)
        self.stateIncrease()


class MatContext:
    def __init__(self, calculus: Calculus, pencil: DistributedPencil, f: Target) -> None:
        self._calculus, self._pencil = calculus, pencil
        self.update(f)

    def update(self, f: Target) -> None:
        self._expansion = self._calculus.accurate_expansion(f)

    def mult(self, mat: Any, x: Any, y: Any) -> None:
        y.array_w[:] = self._calculus.apply_to_loads(self._expansion, self._pencil.local_part("x", x))[0]

    multTranspose = mult

    def destroy(self, mat: Any) -> None:
        release_later(self)

    def view(self, mat: Any, viewer: Any) -> None:
        print_lines(viewer, describe(self._expansion))


def describe(plan: Expansion | Preconditioning) -> list[str]:
    if isinstance(plan, Expansion):
        fit = f"all poles, error {plan.fraction.error:.2e}"
    else:
        fit = f"positive, on {len(plan.fit.poles)} poles, condition number {plan.fit.condition_number:.3f}"
    return [f"function: {name_of(plan.function)}", f"fit: {fit}"]


def print_lines(viewer: Any, lines: list[str]) -> None:
    if viewer.getType() == PETSc.Viewer.Type.ASCII:
        for line in lines:
            viewer.printfASCII(f"  {line}\n")
