"""The accurate operator as a PETSc Mat."""

from .._types import Target
from ..approximation.targets import name_of
from ..operators.definite.expansion import Expansion
from ._bindings import PETSc
from ._engine import Engine, Plan
from ._garbage import release_later, track, untrack


class RationalMat(PETSc.Mat):
    """The Python-type Mat ``g -> f(M⁻¹A) M⁻¹ g``, accurate to ``rtol``. Made by `Resolvents.operator`."""

    def update(self, f: Target) -> None:
        """Change the function in place. Nothing is built; on an error, nothing changes.

        Parameters
        ----------
        f : function

        Raises
        ------
        AccuracyError
            If the poles do not serve f.
        ValueError
            If the `Resolvents` have been destroyed.
        """
        self.getPythonContext().update(f)
        self.stateIncrease()


class MatContext:
    def __init__(self, engine: Engine, f: Target) -> None:
        self._engine = engine
        self.update(f)

    def update(self, f: Target) -> None:
        self._plan = self._engine.plan(f, exact=True)

    def create(self, mat: PETSc.Mat) -> None:
        track(mat)

    def mult(self, mat: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        y.array_w[:] = self._engine.apply_to_load(self._plan, x)

    multTranspose = mult

    def destroy(self, mat: PETSc.Mat) -> None:
        untrack(mat)
        release_later(self)

    def view(self, mat: PETSc.Mat, viewer: PETSc.Viewer) -> None:
        print_lines(viewer, describe(self._plan))


def describe(plan: Plan) -> list[str]:
    if isinstance(plan, Expansion):
        fit = f"all poles, error {plan.fraction.error:.2e}"
    else:
        fit = f"positive, on {len(plan.fit.poles)} poles, condition number {plan.fit.condition_number:.3f}"
    return [f"function: {name_of(plan.function)}", f"fit: {fit}"]


def print_lines(viewer: PETSc.Viewer, lines: list[str]) -> None:
    if viewer.getType() == PETSc.Viewer.Type.ASCII:
        for line in lines:
            viewer.printfASCII(f"  {line}\n")
