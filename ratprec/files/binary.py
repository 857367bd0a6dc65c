"""NumPy and MATLAB files. Nothing is ever unpickled."""

import io
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._memory import require_memory
from .sparse import checked, require_shape

NUMERIC_CLASSES = (b"double", b"single", b"logical", b"int", b"uint")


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
        require_shape(archive["shape"])
    return {"": checked(sp.load_npz(io.BytesIO(raw)))}


def _numeric_leaves(values: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """Structs are opened, since the SuiteSparse collection keeps its matrices in Problem.A."""
    leaves = {}
    for name, value in values.items():
        if sp.issparse(value):
            leaves[prefix + name] = checked(value)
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

    def visit(path: str, node: Any) -> None:
        name, kind = path.replace("/", "."), np.bytes_(node.attrs.get("MATLAB_class", ""))
        if name.startswith("#") or "MATLAB_empty" in node.attrs:  # the contents of cell arrays, and []
            return
        if "MATLAB_sparse" in node.attrs:
            shape = int(node.attrs["MATLAB_sparse"]), len(node["jc"]) - 1
            require_shape(shape)
            # A matrix of zeros has neither values nor row indices.
            values, rows = (_values(node[key]) if key in node else np.empty(0) for key in ("data", "ir"))
            arrays = values, rows.astype(np.int64), _values(node["jc"]).astype(np.int64)
            leaves[name] = checked(sp.csc_array(arrays, shape))
        elif isinstance(node, h5py.Dataset) and kind.startswith(NUMERIC_CLASSES):
            leaves[name] = _values(node).T

    with h5py.File(io.BytesIO(raw)) as file:
        file.visititems(visit)
    return leaves


def _values(dataset: Any) -> Any:
    require_memory("an array in it", 2.0 * dataset.size * dataset.dtype.itemsize)
    values = dataset[()]
    return values["real"] + 1j * values["imag"] if values.dtype.names else values
