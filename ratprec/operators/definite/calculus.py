"""Functions of a pencil on prebuilt solvers: the part that the SciPy and PETSc front ends share."""

from dataclasses import dataclass

import numpy as np

from ..._errors import AccuracyError, TooFewPoles, shortfall
from ..._formula import Formula
from ..._log import logger
from ..._threads import serial_blas
from ..._types import Array, Target
from ...approximation.families import fill_gaps
from ...approximation.positive import PositiveFit, positive_fit
from ...approximation.targets import Samples, evaluate, name_of, with_limit_at_zero
from ...solvers.pencils.mass import solve_mass
from ...solvers.pencils.penalty import require_resolved
from ...solvers.pencils.slow_rows import hidden_rates, require_harmless_zeros, slow_rate
from ...solvers.shifted import ShiftedSolvers
from ...solvers.spectrum.bounds import Spectrum, bound_spectrum
from ...solvers.spectrum.nullspace import NullSpace
from .expansion import Expansion, expand, sample_on_spectrum, value_on_null_space
from .placement import Request, place_shifts, shifts_between
from .rational_krylov import rational_krylov
from .summation import sum_of_solves

# A fit must leave the inner solves at least the rest of rtol.
LARGEST_FIT_SHARE = 0.99
# Blocks are taken in parts whose shifted solutions hold about this many numbers.
BLOCK_ENTRIES = 2**24


@dataclass(frozen=True)
class Preconditioning:
    function: Target
    fit: PositiveFit
    on_null_space: float


class Calculus:
    """Blocks hold vectors as rows, as in `Pencil`."""

    def __init__(self, solvers: ShiftedSolvers, spectrum: Spectrum, rtol: float) -> None:
        self.solvers, self.pencil, self.spectrum, self.rtol = solvers, solvers.pencil, spectrum, rtol
        self._expansions: dict[tuple[Formula, int], Expansion] = {}

    @classmethod
    @serial_blas()
    def build(cls, solvers: ShiftedSolvers, null: NullSpace, request: Request) -> "Calculus":
        spectrum = bound_spectrum(solvers.pencil, solvers.probe(), null, request.interval)
        return cls.on_spectrum(solvers, spectrum, request)

    @classmethod
    @serial_blas()
    def on_spectrum(cls, solvers: ShiftedSolvers, spectrum: Spectrum, request: Request) -> "Calculus":
        solvers.add(solvers.pencil.agree(place_shifts(request, spectrum)))
        count, (lower, upper) = len(solvers.shifts), spectrum.interval
        logger.info("%d poles for a spectrum in [%.3g, %.3g], solver %s", count, lower, upper, solvers.name)
        return cls(solvers, spectrum, request.rtol)

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_expansions": {}}

    @property
    def has_slow_rows(self) -> bool:
        """Whether true eigenvalues may lie between 0 and the samples of a fit, so that no sum is trusted."""
        return self.spectrum.lower == 0 and slow_rate(self.pencil) > 0

    @serial_blas()
    def extend(self, family: list[Target]) -> None:
        """Add poles until the family, and what lies between its members, is served."""
        family = [with_limit_at_zero(f) for f in family]
        members = fill_gaps(family, self.spectrum.interval)
        if self._serves(members, self.solvers.shifts):
            return
        wanted = place_shifts(Request(family, self.rtol), self.spectrum)
        # Try the shifts that are farthest from the old ones first; all of them are known to do.
        new = shifts_between(self.solvers.shifts, wanted)
        counts = (-(-len(new) * quarters // 4) for quarters in (1, 2, 3))
        enough = (n for n in counts if self._serves(members, np.append(self.solvers.shifts, new[:n])))
        self.solvers.add(self.pencil.agree(np.sort(new[: next(enough, len(new))])))
        logger.info("extended to %d poles", len(self.solvers.shifts))

    def accurate_expansion(self, f: Target) -> Expansion:
        expansion = self._expand(with_limit_at_zero(f))
        value_on_null_space(f, self.spectrum)
        if not self._is_accurate(expansion):
            raise TooFewPoles(
                f"on these {len(self.solvers.shifts)} poles {name_of(f)} reaches an error of "
                f"{expansion.fraction.error:.1e}, not rtol={self.rtol:g}"
            )
        return expansion

    def preconditioning(self, f: Target) -> Preconditioning:
        f, (lower, upper) = with_limit_at_zero(f), self.spectrum.interval
        on_null_space = value_on_null_space(f, self.spectrum)
        sample_on_spectrum(f, (lower, upper))
        fit = positive_fit(f, self.solvers.shifts, (lower, upper))
        if on_null_space <= 0:  # stay definite
            on_null_space = float(evaluate(f, np.array([lower]))[0])
        return Preconditioning(f, fit, on_null_space)

    @serial_blas()
    def precondition(self, plan: Preconditioning, loads: Array) -> Array:
        null = self.spectrum.null
        result = null.remove(self.solvers.precondition(plan.fit, null.remove_from_loads(loads)))
        return result + plan.on_null_space * null.solve(loads) if null.dimension else result

    @serial_blas()
    def apply(self, functions: list[Target], vectors: Array) -> Array:
        """f(M⁻¹A) v, with shape (functions, vectors, rows)."""
        return self._in_parts([self._expand(f) for f in functions], vectors, are_loads=False)

    @serial_blas()
    def apply_by_krylov(self, functions: list[Target], vectors: Array) -> Array:
        return self._in_parts(functions, vectors, are_loads=False)

    @serial_blas()
    def apply_to_loads(self, expansion: Expansion, loads: Array) -> Array:
        """f(M⁻¹A) M⁻¹ g."""
        return self._in_parts([expansion], loads, are_loads=True)[0]

    def _serves(self, members: list[Target], shifts: Array) -> bool:
        goal = 0.8 * self.rtol
        return all(expand(f, shifts, self.spectrum.interval, goal).fraction.error <= goal for f in members)

    def _is_accurate(self, expansion: Expansion) -> bool:
        return expansion.fraction.error <= LARGEST_FIT_SHARE * self.rtol

    def _expand(self, f: Target) -> Expansion:
        shifts, goal = self.solvers.shifts, LARGEST_FIT_SHARE * self.rtol
        if not isinstance(f, Formula):  # a callable may have changed since it was last seen
            return expand(f, shifts, self.spectrum.interval, goal)
        if (expansion := self._expansions.get((f, len(shifts)))) is None:
            if len(self._expansions) > 200:
                self._expansions.clear()
            expansion = self._expansions[f, len(shifts)] = expand(f, shifts, self.spectrum.interval, goal)
        return expansion

    def _in_parts(self, plans: list[Expansion] | list[Target], block: Array, are_loads: bool) -> Array:
        functions = [plan.function if isinstance(plan, Expansion) else plan for plan in plans]
        if self.spectrum.lower == 0:
            require_resolved(self.pencil, functions, self.rtol)
        at_zero = np.array([value_on_null_space(f, self.spectrum) for f in functions])
        null = self.spectrum.null
        step = max(1, BLOCK_ENTRIES // (self.pencil.size * len(self.solvers.shifts)))
        parts = []
        for first in range(0, len(block), step):
            part = block[first : first + step]
            # Squares of very large or small entries would overflow or vanish.
            scales = np.array([[self.pencil.max(abs(row)) or 1.0] for row in part])
            part = part / scales
            inside = null.remove_from_loads(part) if are_loads else null.remove(part)
            results = self._on_range(plans, functions, inside, are_loads)
            if self.has_slow_rows:
                norms = self.pencil.lumped_norms
                lengths = norms(inside / self.pencil.diagonal_M if are_loads else inside)
                require_harmless_zeros(self.pencil, functions, lengths, norms(results), self.rtol)
            if at_zero.any():
                results += at_zero[:, None, None] * null.solve(part if are_loads else self.pencil.M(part))
            results *= scales
            parts.append(results)
        if len(parts) == 1:
            return parts[0]
        return np.concatenate([np.empty((len(plans), 0, block.shape[1])), *parts], axis=1)

    def _on_range(
        self, plans: list[Expansion] | list[Target], functions: list[Target], block: Array, are_loads: bool
    ) -> Array:
        """The sum of solves where it can be trusted, and rational Krylov for the rest."""
        pencil, solvers, spectrum = self.pencil, self.solvers, self.spectrum
        results, errors = np.empty((len(plans), *block.shape)), np.full(len(plans), np.inf)
        accurate = {
            j: plan for j, plan in enumerate(plans) if isinstance(plan, Expansion) and self._is_accurate(plan)
        }
        if self.has_slow_rows:
            accurate = {}
        if are_loads and any(plan.lifted for plan in accurate.values()):
            block, are_loads = solve_mass(pencil, block), False
        for lifted in (False, True):
            if chosen := [j for j, plan in accurate.items() if plan.lifted == lifted]:
                loads = block if are_loads else pencil.A(block) if lifted else pencil.M(block)
                guides = block / pencil.diagonal_M if are_loads else block
                expansions = [accurate[j] for j in chosen]
                sums, errors[chosen] = sum_of_solves(solvers, spectrum, expansions, loads, guides, self.rtol)
                if len(chosen) == len(plans):
                    results = sums
                else:
                    results[chosen] = sums

        for j, plan in accurate.items():
            errors[j] *= self._excess(plan.samples, block, results[j], are_loads)
        missed = np.flatnonzero(~(errors <= self.rtol))
        if len(missed):
            remaining = [functions[j] for j in missed]
            for column, vector in enumerate(solve_mass(pencil, block) if are_loads else block):
                results[missed, column], left = rational_krylov(
                    solvers, spectrum, remaining, vector, self.rtol
                )
                if not left.max() <= self.rtol:
                    worst = np.argmax(left)
                    raise self._shortfall(remaining[worst], min(left[worst], errors[missed[worst]]))
        return results

    def _excess(self, samples: Samples, block: Array, results: Array, are_loads: bool) -> float:
        """A fit's absolute error counts in units of max|f|, but a result's in the larger of itself and v."""
        if samples.relative or samples.sizes[0] <= 1:
            return 1.0
        pencil = self.pencil
        lengths = np.array([pencil.norm(row) for row in (solve_mass(pencil, block) if are_loads else block)])
        sizes = np.array([pencil.norm(row) for row in results / samples.sizes[0]])
        return float(np.max(lengths / np.maximum(sizes, lengths / samples.sizes[0]).clip(1e-300)))

    def _shortfall(self, f: Target, error: float) -> AccuracyError:
        if self.has_slow_rows and not error < 1e-2:
            return hidden_rates(f)
        cause = (
            f"{name_of(f)} reached an estimated error of {error:.1e} on {len(self.solvers.shifts)} poles, "
            f"not rtol={self.rtol:g}"
        )
        return shortfall(
            cause, error, "it varies too quickly on the spectrum; smooth any jump, and widen any narrow peak"
        )
