"""Matrices and vectors in files. The content tells the format, not the name."""

import logging
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._memory import require_memory
from .archives import MEMORY_PER_BYTE, decompressed, members
from .binary import parse_binary
from .columns import parse_columns, parse_square
from .harwell_boeing import parse_harwell_boeing
from .matrix_market import parse_matrix_market
from .output import FilePath, replacing
from .petsc import parse_petsc
from .petsc_scalars import SCALAR_BYTES
from .reading import decode, reading

Arrays = dict[str, Any]


def read_matrix(path: FilePath, name: str = "A", size: int | None = None) -> Any:
    """From a file with several, the one called ``name``. Given its ``size``, it may be just a diagonal."""

    def fits(array: Any) -> bool:
        return bool(array.ndim == 2 and array.shape[0] == array.shape[1] > 1)

    def parse_table(text: str) -> Any:
        return parse_square(text) if size is None else parse_columns(text, size)

    matrix = _read(path, (name, "Problem.A"), fits, parse_table)
    # A complex build of PETSc stores real matrices with zeros as imaginary parts.
    is_real = np.iscomplexobj(matrix) and not (matrix.data if sp.issparse(matrix) else matrix).imag.any()
    return matrix.real.copy() if is_real else matrix


def read_vectors(path: FilePath, size: int, names: Sequence[str] = ("v", "b")) -> Any:
    """An array of shape (size,) or (size, k). From a file with several, the one that ``names`` suggests."""

    def fits(array: Any) -> bool:
        return array.shape in ((size,), (size, 1), (1, size))

    array = _read(path, names, fits, lambda text: parse_columns(text, size))
    if array.shape == (1, size):
        array = array.T
    if array.ndim not in (1, 2) or array.shape[0] != size:
        found = f"{array.shape[0]} rows" if array.ndim in (1, 2) else f"shape {array.shape}"
        raise ValueError(f"{path} has {found}, but the matrix has {size} rows")
    if sp.issparse(array):
        require_memory(str(path), 8.0 * size * array.shape[-1])
        array = array.toarray()
    return array.ravel() if array.size == size else array


def write_vectors(path: FilePath, values: Any) -> None:
    """As .npy, .mtx, .csv or, for any other name, plain text."""
    with replacing(path) as draft, draft.open("wb") as file:
        if draft.suffix == ".npy":
            np.save(file, values)
        elif draft.suffix == ".mtx":
            from scipy.io import mmwrite

            mmwrite(file, values.reshape(len(values), -1), precision=17, symmetry="general")
        else:
            file.write(format_vectors(values, "," if draft.suffix == ".csv" else " ").encode())


def format_vectors(values: Any, separator: str = " ") -> str:
    """With the shortest digits that read back exactly."""
    rows = values.reshape(len(values), -1).tolist()
    return "".join(separator.join(repr(value).strip("()") for value in row) + "\n" for row in rows)


def _read(
    path: FilePath, names: Sequence[str], fits: Callable[[Any], bool], parse_table: Callable[[str], Any]
) -> Any:
    file, variable, scalar = _split_name(str(path))
    with reading(file) as source:
        require_memory("the file", MEMORY_PER_BYTE * source.stat().st_size)
        raw = decompressed(source.read_bytes())

        def parse(raw: bytes) -> Arrays:
            return _parse(raw, parse_table, scalar, source.name)

        files = members(raw)
        if files is None:
            arrays = parse(raw)
        else:  # only the file that is wanted is parsed, since the others may be anything
            member = _pick(files, variable, names, lambda _: False, source)
            arrays, variable = parse(decompressed(files[member])), None
        name = _pick(arrays, variable, names, fits, source)
        if len(arrays) > 1:
            logging.getLogger("ratprec").info("%s: taking %s, of %s", source, name, ", ".join(arrays))
        return arrays[name]


def _split_name(text: str) -> tuple[str, str | None, str | None]:
    """The parts of FILE:NAME:SCALAR, where either of the last two may be left out."""
    file = text
    suffixes: list[str] = []
    while len(suffixes) < 2 and ":" in file and not Path(file).exists():
        file, _, suffix = file.rpartition(":")
        suffixes.append(suffix)
    scalar = next((suffix for suffix in suffixes if suffix in SCALAR_BYTES), None)
    variables = [suffix for suffix in suffixes if suffix != scalar]
    if not file or not Path(file).exists() or Path(file).is_dir() or len(variables) > 1:
        return text, None, None
    return file, variables[0] if variables else None, scalar


def _parse(raw: bytes, parse_table: Callable[[str], Any], scalar: str | None, file_name: str) -> Arrays:
    if (arrays := parse_petsc(raw, scalar, file_name)) is not None:
        return arrays
    if scalar:
        raise ValueError(f":{scalar} is for PETSc's binary files, and this is not one")
    if (arrays := parse_binary(raw)) is not None:
        return arrays
    text = decode(raw)
    if (matrix := parse_matrix_market(text)) is not None:
        return {"": matrix}
    return parse_harwell_boeing(text) or {"": parse_table(text)}


def _pick(
    items: dict[str, Any], variable: str | None, names: Sequence[str], fits: Callable[[Any], bool], file: Path
) -> str:
    """The user's ``variable``, or else the only item, the first of ``names``, or the only one that fits."""

    def called(name: str) -> list[str]:
        return [name] if name in items else [key for key in items if key.endswith(f".{name}")]

    fitting = [key for key, item in items.items() if fits(item)]
    if variable is not None:
        candidates = called(variable)
    elif len(items) == 1:
        candidates = list(items)
    else:
        # The first name is a promise. The others are guesses, which must not beat the only item that fits.
        guessed = next(filter(None, map(called, names[1:])), [])
        candidates = called(names[0]) or (fitting if len(fitting) == 1 else guessed)
    if len(candidates) == 1:
        return candidates[0]
    if not items:
        raise ValueError("it holds no array of numbers")
    if list(items) == [""]:
        raise ValueError(f"it holds one array, which has no name; leave out :{variable}")
    raise ValueError(f"it holds {', '.join(items)}; pick one by writing {file.name}:NAME")
