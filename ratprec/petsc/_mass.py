"""How a mass matrix travels from `attach_mass` to a PC that PETSc makes by itself.

PETSc drops what is composed with a Mat when it derives another one. It does pass on two things, and
the mass rides on them: MatDuplicate gives a copy the DM of the original, and PCFIELDSPLIT gives a block
the "nearnullspace" of the split's index set.

PETSc also drops it when an operation in place, such as MatAXPY or MatCopy, rebuilds the pattern. Only the
Mat's address survives that, so the Mats are listed here until nobody else refers to them.
"""

import copy
from dataclasses import dataclass

from ._bindings import PETSc

MASS = "ratprec_mass"  # C programs compose it themselves, so the name is public
_CARRIER = "ratprec_carrier"
_any_attached = False
_listed: dict[int, tuple[PETSc.Mat, "PETSc.Mat | PETSc.Vec"]] = {}


@dataclass(frozen=True)
class Mass:
    """``matrix`` is None for the identity."""

    matrix: PETSc.Mat | PETSc.Vec | None
    origin: str

    def __str__(self) -> str:
        if self.matrix is None:
            return f"the identity ({self.origin})"
        kind = "a diagonal" if isinstance(self.matrix, PETSc.Vec) else "a Mat"
        return f"{kind} of type {self.matrix.getType()} ({self.origin})"


def attach(target: PETSc.Mat | PETSc.IS, M: PETSc.Mat | PETSc.Vec) -> None:
    global _any_attached
    _any_attached = True
    if isinstance(target, PETSc.IS):
        _attach_to_split(target, M)
        return
    target.compose(MASS, M)
    forget_unused()
    _listed[target.handle] = copy.copy(target), copy.copy(M)  # references of our own
    _attach_to_copies(target, M)
    if target.getType() == "nest" and isinstance(M, PETSc.Mat) and M.getType() == "nest":
        _attach_to_blocks(target, M)


def forget_unused() -> None:
    for handle in [handle for handle, (A, _) in _listed.items() if A.getRefCount() == 1]:
        del _listed[handle]


def any_attached() -> bool:
    return _any_attached


def find_mass(A: PETSc.Mat) -> Mass:
    """The attachment that is most specific to A."""
    if A.query(MASS) is None and A.handle in _listed:
        attach(A, _listed[A.handle][1])
    for holder, origin in (
        (A, "attached to the matrix"),
        (A.getNearNullSpace(), "attached to the split's index set"),
        (A.getDM(), "attached to the matrix that this one was copied from"),
    ):
        if holder and (M := holder.query(MASS)) is not None:
            return Mass(M, origin)
    return Mass(None, "none is attached")


def detach_from_copy(private: PETSc.Mat) -> None:
    """A private copy should not keep the user's DM and mass alive."""
    private.setDM(PETSc.DM())


def _attach_to_copies(A: PETSc.Mat, M: PETSc.Mat | PETSc.Vec) -> None:
    """A DM of the user's is left alone: it is shared with matrices that have nothing to do with A."""
    dm = A.getDM()
    if not dm or dm.getName() == _CARRIER:
        carrier = PETSc.DMShell().create(A.comm)  # a new one, so that earlier copies keep their mass
        carrier.setName(_CARRIER)
        carrier.compose(MASS, M)
        A.setDM(carrier)
        carrier.destroy()


def _attach_to_blocks(A: PETSc.Mat, M: PETSc.Mat) -> None:
    """A fieldsplit of a MatNest hands its blocks to the splits. One Mat in two places has no one mass."""
    if A.getNestSize() != M.getNestSize():
        return
    pairs = [(A.getNestSubMatrix(i, i), M.getNestSubMatrix(i, i)) for i in range(min(A.getNestSize()))]
    for block, mass in pairs:
        has_one_mass = all(other_mass == mass for other, other_mass in pairs if other == block)
        if block and mass and block != mass and has_one_mass:
            attach(block, mass)


def _attach_to_split(index_set: PETSc.IS, M: PETSc.Mat | PETSc.Vec) -> None:
    """The carrier spans the user's near-null space, or else the constants, as multigrid would assume."""
    near = index_set.query("nearnullspace")
    constant, vectors = (True, []) if near is None else (near.hasConstant(), near.getVecs())
    carrier = PETSc.NullSpace().create(constant, vectors, comm=M.comm)
    carrier.compose(MASS, M)
    index_set.compose("nearnullspace", carrier)
    carrier.destroy()
