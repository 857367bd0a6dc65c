"""The options of `RationalPC`: reading them, listing them, and naming them as the remedy for an error."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

from .._errors import (
    ImplicitSchurComplement,
    Remediable,
    Singular,
    ToleranceTooTight,
    TooFewPoles,
    look_up_remedy,
)
from ..solvers.krylov.cg import Stalled
from ..solvers.pencils.pencil import Negative
from ._bindings import PETSc

_HELP = {
    "pc_rational_function <text>": "f, such as power:-0.5 or fractional_resolvent:0.5,10",
    "pc_rational_exact <bool>": "apply f(M^-1 A) M^-1 to rtol, not a fixed SPD approximation",
    "pc_rational_rtol <real>": "accuracy of the poles; the default is 1e-2, or 1e-6 if exact",
    "pc_rational_n_poles <int>": "use this many poles",
    "pc_rational_negative <bool>": "A is negative, as a Schur complement is: apply -f(-M^-1 A) M^-1",
    "pc_rational_identity_mass <bool>": "use M = I, whatever is attached",
    "rational_<option>": "a KSP or PC option for the inner solver of every pole",
    "rational_3_<option>": "the same, for pole 3 alone",
}
_REMEDIES: dict[type, str] = {
    Negative: "for a negative matrix, such as the Schur complement of a saddle point, "
    "set -{prefix}pc_rational_negative",
    Singular: "attach the whole null space to the matrix with setNullSpace (MatSetNullSpace), "
    'or compose it with the split\'s index set as "nullspace"',
    ImplicitSchurComplement: "give the split an assembled matrix, with -pc_fieldsplit_schur_precondition "
    "selfp, a11 or user",
    ToleranceTooTight: "raise -{prefix}pc_rational_rtol{error.goal}",
    TooFewPoles: "raise -{prefix}pc_rational_rtol, or leave out -{prefix}pc_rational_n_poles",
    Stalled: "try -{prefix}rational_pc_type cholesky, or hypre",
}


@dataclass(frozen=True)
class Settings:
    """What the options have asked for so far, since a caller may delete them once they are read.

    ``inner`` holds those of the inner solvers.
    """

    function: str | None = None
    exact: bool = False
    rtol: float | None = None
    n_poles: int | None = None
    negative: bool = False
    identity_mass: bool = False
    inner: Mapping[str, str] = field(default_factory=dict)

    def updated(self, prefix: str, inner_prefix: str) -> "Settings":
        """An option that is absent keeps its value, as everywhere in PETSc."""
        options = PETSc.Options(f"{prefix}pc_rational_")
        return replace(
            self,
            function=options.getString("function", "") or self.function,
            exact=options.getBool("exact", self.exact),
            rtol=options.getReal("rtol") if options.hasName("rtol") else self.rtol,
            n_poles=options.getInt("n_poles") if options.hasName("n_poles") else self.n_poles,
            negative=options.getBool("negative", self.negative),
            identity_mass=options.getBool("identity_mass", self.identity_mass),
            inner={**self.inner, **options_under(f"{inner_prefix}rational_")},
        )


def prefix_of(item: PETSc.Object) -> str:
    return item.getOptionsPrefix() or ""


def options_under(prefix: str) -> dict[str, str]:
    """The options without their prefix. They do not count as used, so ``-options_left`` finds typos."""
    everything = PETSc.Options().getAll().items()
    return {name.removeprefix(prefix): value or "" for name, value in everything if name.startswith(prefix)}


@contextmanager
def lent_options(prefix: str, values: Mapping[str, str]) -> Iterator[None]:
    """Put those of the values that the database lacks into it, for a while."""
    options, present = PETSc.Options(), options_under(prefix)
    missing = [name for name in values if name not in present]
    for name in missing:
        options[prefix + name] = values[name] or None
    try:
        yield
    finally:
        for name in missing:
            del options[prefix + name]


@contextmanager
def advice_for_options(prefix: str) -> Iterator[None]:
    try:
        yield
    except Remediable as error:
        if remedy := look_up_remedy(error, _REMEDIES):
            error.advise(remedy.format(prefix=prefix, error=error))
        raise


def print_help(prefix: str, comm: PETSc.Comm) -> None:
    """petsc4py cannot add to the list that ``-help`` prints, so these lines follow its layout."""
    lines = [f"  -{prefix}{usage}: {meaning}" for usage, meaning in _HELP.items()]
    PETSc.Sys.Print("\n".join(["Rational preconditioner (ratprec) options:", *lines]), comm=comm)
