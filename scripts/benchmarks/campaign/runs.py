"""Each problem is run at four tolerances, and each run is right, refused, or a silent miss."""

import hashlib
import tempfile
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.linalg import aslinearoperator

import ratprec as rp

from .families import FAMILIES, Problem

TOLERANCES = (1e-3, 1e-6, 1e-9, 1e-12)
SMALL_SEEDS, LARGE_SEEDS = 36, 9
WAYS = {
    "funm_multiply": lambda f, A, v, rtol: rp.funm_multiply(f, A, v, rtol=rtol),
    "Resolvents": lambda f, A, v, rtol: rp.Resolvents(A, rtol=rtol).apply(f, v),
    "LinearOperator": lambda f, A, v, rtol: rp.funm_multiply(f, aslinearoperator(A), v, rtol=rtol),
    "direct": lambda f, A, v, rtol: rp.funm_multiply(f, A, v, rtol=rtol, solver="direct"),
}
# The answers take longer than the runs, so they are kept from one campaign to the next.
ANSWERS = Path(tempfile.gettempdir()) / "ratprec-campaign"


class Run(NamedTuple):
    family: str
    large: bool
    seed: int
    way: str
    rtol: float
    error: float | None  # None if it was refused

    @property
    def verdict(self) -> str:
        return "refused" if self.error is None else "right" if self.error <= self.rtol else "missed"

    @property
    def group(self) -> str:
        return "large" if self.large else "small, direct" if self.way == "direct" else "small"


def silent_misses(bench: Any) -> None:
    """Counts of right, refused and silently wrong results of f(A) v, against higher precision"""
    groups, missed = ("small", "small, direct", "large"), []
    print("right / refused / missed\n\n| family |", " | ".join(groups), "|\n|---|---|---|---|")
    totals: Counter[tuple[str, str]] = Counter()

    def row(name: str, counts: Counter[tuple[str, str]]) -> None:
        cells = (
            " / ".join(str(counts[group, word]) for word in ("right", "refused", "missed"))
            for group in groups
        )
        print(f"| {name} |", " | ".join(cells), "|", flush=True)

    for family in FAMILIES:
        runs = [
            *of_family(family, False, range(bench.size(SMALL_SEEDS, 1)), ANSWERS),
            *of_family(family, True, range(bench.size(LARGE_SEEDS, 0)), ANSWERS),
        ]
        row(family, counts := Counter((run.group, run.verdict) for run in runs))
        totals += counts
        missed += [run for run in runs if run.verdict == "missed"]
    row("all", totals)
    if missed:
        raise SystemExit("\n".join(map(str, missed)))


def of_family(
    family: str,
    large: bool,
    seeds: Iterable[int],
    answers: Path | None = None,
    rtols: Iterable[float] = TOLERANCES,
) -> Iterator[Run]:
    """A small problem is run with solver="direct" and in one other way. A large one is run in one way."""
    for seed in seeds:
        problem = draw(family, large, seed)
        exact, automatic = _answer(problem, answers), list(WAYS)[seed % 3]
        for way in [automatic] if large else [automatic, "direct"]:
            for rtol in rtols:
                yield Run(family, large, seed, way, rtol, _error(problem, exact, way, rtol))


def draw(family: str, large: bool, seed: int) -> Problem:
    return FAMILIES[family](np.random.default_rng([seed, large, *family.encode()]), large)


def _answer(problem: Problem, folder: Path | None) -> Any:
    if folder is None:
        return problem.truth()
    f, A, v, _ = problem
    numbers = np.concatenate([f(np.geomspace(1e-32, 1, 33)), A.data, A.indices, v])
    path = folder / f"{hashlib.sha256(numbers.tobytes()).hexdigest()}.npy"
    if not path.exists():
        folder.mkdir(exist_ok=True)
        np.save(path, problem.truth())
    return np.load(path)


def _error(problem: Problem, exact: Any, way: str, rtol: float) -> float | None:
    """In the sense of rtol. The function is defined on each spectrum, so a ValueError is a fault."""
    f, A, v, _ = problem
    try:
        result = WAYS[way](f, A, v, rtol)
    except (rp.AccuracyError, rp.ConvergenceError):
        return None
    floor = 0 if getattr(f, "kind", "") == "power" else np.linalg.norm(v)
    return float(np.linalg.norm(result - exact) / max(np.linalg.norm(exact), floor))
