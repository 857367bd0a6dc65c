"""Matrices and vectors in files. The content tells the format, not the name."""

import gzip
import io
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._memory import available_bytes, require_memory
from .binary import parse_binary
from .columns import parse_columns
from .matrix_market import BANNER, parse_matrix_market
from .output import FilePath, replacing
from .reading import decode, reading


def read_matrix(path: FilePath, name: str = "A", size: int | None = None) -> Any:
    """From a file with several, the one called ``name``. Given its ``size``, it may be just a diagonal."""

    def fits(array: Any) -> bool:
        return bool(array.ndim == 2 and array.shape[0] == array.shape[1] > 1)

    def parse_text(text: str) -> Any:
        return parse_matrix_market(text) if size is None or BANNER.match(text) else parse_columns(text, size)

    return _read(path, name, fits, parse_text)


def read_vectors(path: FilePath, size: int, name: str = "v") -> Any:
    """An array of shape (size,) or (size, k)."""

    def parse_text(text: str) -> Any:
        return parse_matrix_market(text) if BANNER.match(text) else parse_columns(text, size)

    array = _read(path, name, lambda array: array.shape in ((size,), (size, 1), (1, size)), parse_text)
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


def _read(path: FilePath, name: str, fits: Callable[[Any], bool], parse_text: Callable[[str], Any]) -> Any:
    """``FILE:NAME`` picks a variable."""
    file, colon, variable = str(path).rpartition(":")
    picked = bool(colon) and not Path(path).exists() and Path(file).is_file()
    with reading(file if picked else path) as source:
        raw = _contents(source)
        arrays = parse_binary(raw)
        if arrays is None:
            arrays = {"": parse_text(decode(raw))}
        if picked:
            candidates = [variable] if variable in arrays else []
        elif len(arrays) == 1:
            candidates = list(arrays)
        else:
            named = [key for key in arrays if key.rpartition(".")[2] == name]
            candidates = named or [key for key, array in arrays.items() if fits(array)]
        if len(candidates) != 1:
            listed = ", ".join(filter(None, arrays)) or "no named array"
            raise ValueError(f"it holds {listed}; pick one by writing {source.name}:NAME")
        return arrays[candidates[0]]


def _contents(path: Path) -> bytes:
    require_memory("the file", 6.0 * path.stat().st_size)
    raw = path.read_bytes()
    if raw.startswith(b"\x1f\x8b"):
        with gzip.open(io.BytesIO(raw)) as file:
            parts, room = [], available_bytes() / 6
            while part := file.read(2**24):
                parts.append(part)
                if len(parts) * 2**24 > room:
                    raise ValueError("unpacked, it is too large for this machine's memory")
        raw = b"".join(parts)
    return raw
