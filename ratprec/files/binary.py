"""NumPy, MATLAB and PETSc files. Nothing is ever unpickled."""

import io
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._memory import require_memory

PETSC_MATRIX, PETSC_VECTOR = 1211216, 1211214


def parse_binary(raw: bytes) -> dict[str, Any] | None:
    """The arrays in a file, by name, or None if it has none of these formats."""
    if raw.startswith(b"\x93NUMPY"):
        return {"": _without_pickles(lambda: np.load(io.BytesIO(raw), allow_pickle=False))}
    if raw.startswith(b"PK\x03\x04"):
        return _without_pickles(lambda: _parse_npz(raw))
    if raw.startswith(b"MATLAB 7.3"):
        return _parse_hdf5(raw)
    if raw.startswith(b"MATLAB ") and raw[126:128] in (b"IM", b"MI"):
        from scipy.io import loadmat

        return _numeric_leaves(loadmat(io.BytesIO(raw), simplify_cells=False, spmatrix=False))
    for width in (4, 8):
        if int.from_bytes(raw[:width], "big") in (PETSC_MATRIX, PETSC_VECTOR):
            return {"": _parse_petsc(raw, width)}
    if raw[:1] == b"\x80" and raw[1:2] in (b"\x02", b"\x03", b"\x04", b"\x05"):
        raise ValueError(
            "it is a pickle, and those are never loaded; save it with numpy.save or scipy.sparse.save_npz"
        )
    return None


def _without_pickles(load: Any) -> Any:
    try:
        return load()
    except ValueError as error:
        if "allow_pickle" in str(error):
            raise ValueError(
                "it holds pickled objects, and those are never loaded; use scipy.sparse.save_npz"
            ) from None
        raise


def _parse_npz(raw: bytes) -> dict[str, Any]:
    with np.load(io.BytesIO(raw), allow_pickle=False) as archive:
        if "format" not in archive:
            return dict(archive)
        _require_shape(archive["shape"])
    return {"": _checked(sp.load_npz(io.BytesIO(raw)))}


def _numeric_leaves(values: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """Structs are opened, since the SuiteSparse collection keeps its matrices in Problem.A."""
    leaves = {}
    for name, value in values.items():
        if sp.issparse(value):
            leaves[prefix + name] = _checked(value)
        elif isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
            leaves |= _numeric_leaves(
                {key: value[key].item() for key in value.dtype.names}, f"{prefix}{name}."
            )
        elif isinstance(value, np.ndarray) and value.dtype.kind in "biufc" and not name.startswith("__"):
            leaves[prefix + name] = value
    return leaves


def _parse_hdf5(raw: bytes) -> dict[str, Any]:
    import h5py

    leaves = {}

    def visit(name: str, node: Any) -> None:
        if "MATLAB_sparse" in node.attrs:
            shape = int(node.attrs["MATLAB_sparse"]), len(node["jc"]) - 1
            _require_shape(shape)
            arrays = node["data"][:], node["ir"][:].astype(np.int64), node["jc"][:].astype(np.int64)
            leaves[name.replace("/", ".")] = _checked(sp.csc_array(arrays, shape))
        elif isinstance(node, h5py.Dataset) and node.attrs.get("MATLAB_class") in (b"double", b"single"):
            leaves[name.replace("/", ".")] = node[()].T

    with h5py.File(io.BytesIO(raw)) as file:
        file.visititems(visit)
    return leaves


def _parse_petsc(raw: bytes, width: int) -> Any:
    """The first object of a file, in real double precision, with indices of ``width`` bytes."""
    position = 0

    def take(kind: str, count: int) -> Any:
        nonlocal position
        start, position = position, position + count * np.dtype(kind).itemsize
        if count < 0 or position > len(raw):
            raise ValueError("it is truncated, or not in real double precision")
        return np.frombuffer(raw[start:position], kind).astype(float if kind == ">f8" else np.int64)

    index = f">i{width}"
    kind, rows = take(index, 2).tolist()
    if kind == PETSC_VECTOR:
        result = take(">f8", rows)
    else:
        columns, entries = take(index, 2).tolist()
        _require_shape((rows, columns))
        if entries == -1:
            result = take(">f8", rows * columns).reshape(rows, columns)
        else:
            starts, indices = np.append(0, np.cumsum(take(index, rows))), take(index, entries)
            if starts[-1] != entries:
                raise ValueError("its row lengths do not add up to its number of entries")
            result = _checked(sp.csr_array((take(">f8", entries), indices, starts), (rows, columns)))
    if (
        position < len(raw)
        and not 0 <= int.from_bytes(raw[position : position + width], "big") - 1211211 < 20
    ):
        raise ValueError("it has bytes to spare; only real double precision is supported")
    return result


def _require_shape(shape: Any) -> None:
    require_memory(f"a matrix of {max(shape)} rows", 100.0 * max(shape))


def _checked(matrix: Any) -> Any:
    """SciPy's compiled code trusts the indices."""
    _require_shape(matrix.shape)
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)
    return matrix
