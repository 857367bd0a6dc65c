"""`Vectors` in compiled kernels, with one lane or eight."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from ..._threads import together
from ..._types import Array, Sparse
from ..krylov.vectors import WIDTH, Product, Term, Vectors
from . import kernels, lanes

# A kernel's rows are cut in two for the threads if it passes over this many numbers.
THREADED_NUMBERS = 400_000


class CompiledVectors(Vectors):
    """If ``may_round``, eight rough lanes are in single precision, which halves their traffic.

    ``threaded`` is for work that no other thread runs beside. The cut does not depend on the threads, and
    so neither do the results.
    """

    def __init__(self, count: int = 1, may_round: bool = False, threaded: bool = False) -> None:
        super().__init__(WIDTH if count > 1 else 1)
        self.rough_precision = np.float32 if may_round and count > 1 else np.float64
        self._threaded = threaded

    def empty(self, rows: int, rough: bool = False) -> Array:
        return lanes.empty(rows, self.width, self.rough_precision if rough else np.float64)

    def combine(self, result: Array, *terms: Term) -> Array:
        kernel = (kernels.rescale, kernels.combine_two, kernels.combine_three)[len(terms) - 1]
        factors = [self._row(factor) for factor, _ in terms]

        def on(rows: slice) -> None:
            pairs = zip(factors, terms, strict=True)
            kernel(*(item for factor, (_, x) in pairs for item in (factor, x[rows])), result[rows])

        self._by_rows(on, result)
        return result

    def dot(self, x: Array, y: Array) -> Array:
        def on(rows: slice) -> Array:
            kernels.dot(x[rows], y[rows], total := self._row(0.0))
            return total

        return np.sum(self._by_rows(on, x), axis=0)

    def multiply(self, result: Array, matrix: Sparse, x: Array, factor: Any = 1.0, keep: Any = None) -> Array:
        """``matrix`` is in CSR form, with indices of 32 bits."""
        self._multiply(slice(0, len(result)), result, (factor, matrix, x), keep)
        return result

    def set_sums(self, *sums: tuple[Array, Sequence[Product]]) -> None:
        def on(result: Array, products: Sequence[Product], rows: slice) -> None:
            for number, product in enumerate(products):
                self._multiply(rows, result, product, result if number else None)

        entries = sum(matrix.nnz for _, products in sums for _, matrix, _ in products)
        tasks = [partial(on, *each, rows) for each in sums for rows in self._cut(len(each[0]), entries)]
        together(tasks, len(tasks) > len(sums))

    def pack(self, result: Array, columns: Sequence[Array | None], factors: Sequence[float]) -> None:
        if self.width == 1:
            return super().pack(result, columns, factors)
        zero = np.zeros(len(result))
        given = [zero if column is None else column for column in columns] + [zero] * (WIDTH - len(columns))
        row = self.per_lane(factors).ravel()
        self._by_rows(lambda rows: kernels.pack(tuple(x[rows] for x in given), row, result[rows]), result)

    def unpack(self, vector: Array, factors: Mapping[int, float]) -> list[Array]:
        if self.width == 1:
            return super().unpack(vector, factors)
        columns = [np.empty(len(vector)) for _ in factors]
        # Repeats of the last keep the type of the arguments, and so spare compilations.
        picks = np.minimum(np.arange(WIDTH), len(columns) - 1)
        chosen, row = np.array(list(factors)), np.array(list(factors.values()))
        self._by_rows(
            lambda rows: kernels.unpack(vector[rows], chosen, row, tuple(columns[k][rows] for k in picks)),
            vector,
        )
        return columns

    def _multiply(self, rows: slice, result: Array, product: Product, keep: Any) -> None:
        factor, matrix, x = product
        starts = matrix.indptr[rows.start : rows.stop + 1]
        part = kernels.Rows(starts.view(np.uint32), matrix.indices.view(np.uint32), matrix.data)
        if keep is None:
            kernels.set_product(part, self._row(factor), x, result[rows])
        elif keep is result:
            kernels.add_product(part, self._row(factor), x, result[rows])
        else:
            kernels.set_sum_with_product(part, self._row(factor), x, keep[rows], result[rows])

    def _row(self, factor: Any) -> Array:
        return (
            factor
            if isinstance(factor, np.ndarray)
            else np.full((1, WIDTH) if self.width > 1 else 1, float(factor))
        )

    def _by_rows(self, work: Callable[[slice], Any], vector: Array) -> list[Any]:
        return together([partial(work, rows) for rows in self._cut(len(vector), vector.size)])

    def _cut(self, rows: int, numbers: int) -> list[slice]:
        is_cut = self._threaded and numbers >= THREADED_NUMBERS
        return [slice(0, rows // 2), slice(rows // 2, rows)] if is_cut else [slice(0, rows)]
