"""The scalars of a PETSc file, whose kind was fixed when PETSc was built and is not recorded.

Eight bytes are a float64 or a complex64, and sixteen a complex128 or a float128. The first of each
pair is far more common, so it is taken unless the values speak against it. The thresholds follow
from the layouts of the bits, and from what float64 files commonly hold. No test is complete, since the
same bytes can be a file of either kind.
"""

import logging
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._warnings import warn

SCALAR_BYTES = {
    "float64": 8,
    "complex64": 8,
    "complex128": 16,
    "float128": 16,
    "float32": 4,
    "complex256": 32,
    "float16": 2,
}


def decode_scalars(raw: bytes, kind: str) -> Any:
    """In double precision, but for single precision, which tells the solvers how the data were rounded."""
    if kind in ("float128", "complex256"):
        return _from_quadruple(raw).view(float if kind == "float128" else complex)
    values = np.frombuffer(raw, np.dtype(kind).newbyteorder(">"))
    return values.astype("float32" if kind == "float16" else kind)


def infer_scalar(raw: bytes, size: int, file_name: str, first_object: Callable[[str], Any]) -> str:
    """The kind of the scalars ``raw``. ``first_object(kind)`` is the file's first array, read as that."""
    with np.errstate(all="ignore"):  # the wrong kind gives any pattern of bits
        if size == 8:
            kinds = _of_eight_bytes(raw, first_object)
        elif size == 16:
            kinds = _of_sixteen_bytes(raw)
        elif size == 32:
            kinds = ["complex256"]
        else:
            kinds = _of_few_bytes(raw, size)
        is_guess = kinds == ["float64"] and _is_plausible_as_complex64(raw)
    if is_guess and _named_in(file_name) == "complex64":
        kinds = ["complex64"]
    elif is_guess and _named_in(file_name) != "float64":
        warn(
            f"{file_name} is read as float64, but PETSc does not record that, and its values make sense as "
            f"complex64 too; write {file_name}:float64 or {file_name}:complex64"
        )
    kinds = [kind for kind in kinds if kind == _named_in(file_name)] or kinds
    if kinds[1:] == ["truncated"]:
        raise ValueError(
            f"it is truncated, unless its scalars are {kinds[0]}; if so, write {file_name}:{kinds[0]}"
        )
    if len(kinds) > 1:
        raise ValueError(
            f"PETSc does not record the kind of its scalars, and these may be {' or '.join(kinds)}; "
            f"write {' or '.join(f'{file_name}:{kind}' for kind in kinds)}"
        )
    logging.getLogger("ratprec").info("%s: the scalars are taken to be %s", file_name, kinds[0])
    return kinds[0]


def _of_eight_bytes(raw: bytes, first_object: Callable[[str], Any]) -> list[str]:
    """The imaginary part of a complex64 lies where a float64 has the last 32 bits of its mantissa."""
    real, rival = decode_scalars(raw, "float64"), decode_scalars(raw, "complex64")
    real, rival = real[rival != 0], rival[rival != 0]
    if not real.size or not np.isfinite(rival).all():
        return ["float64"]
    tails = np.unique(abs(rival.imag[rival.imag != 0])).astype(float)
    ratios = tails / abs(rival).max()
    if not tails.size:
        return ["float64", "complex64"] if _may_be_real_parts(real, rival.real) else ["float64"]
    # Random bits give a number between 2^-32 and 2^8 times another in only one case of six.
    if len(tails) >= 8 and ratios.min() > 2.0**-32 and tails.max() < 2**8 * abs(rival.real).max():
        return ["complex64"]
    if _is_hermitian(first_object("complex64")) and not _is_hermitian(first_object("float64")):
        return ["complex64"]
    is_imaginary = (rival.real == 0).any() and ratios.min() > 2.0**-32  # as a float64, it is subnormal
    has_simple_tails = _are_simple(tails) and ratios.min() > 2.0**-10 and ratios.max() > 2.0**-8
    # Whole numbers and widened float32 have short tails too.
    is_explained = _are_whole(real) or (real.astype(np.float32) == real).all()
    is_explained = is_explained or (len(real) >= 8 and _lie_on_a_grid(real))
    is_doubtful = is_imaginary or (has_simple_tails and not is_explained and tails.max() < 2**10)
    return ["float64", "complex64"] if is_doubtful else ["float64"]


def _is_plausible_as_complex64(raw: bytes) -> bool:
    """Whether bytes that pass for float64 could as well come from a complex64 build."""
    real, rival = decode_scalars(raw, "float64"), decode_scalars(raw, "complex64")
    if not np.isfinite(rival).all() or (real == rival).all():
        return False
    tails = abs(rival.imag[rival.imag != 0]).astype(float)
    if not tails.size:
        # Few float32 give modest numbers of sixteenths, and few leave their last three bits empty.
        are_short = not (rival.real.view(np.uint32) % 8).any()
        is_natural = _are_whole(16 * real, below=2**29) or (are_short and _lie_on_a_grid(real))
        return _are_whole(rival.real) or not is_natural
    if (real.astype(np.float32) == real).all():  # their tails are a few patterns, of which one reads as 2
        return _are_whole(rival.real) and _are_whole(tails)
    largest = float(abs(rival.real).max())
    return bool(2.0**-10 * largest < tails.max() < 2**8 * largest and tails.min() > 2.0**-32 * largest)


def _may_be_real_parts(doubles: Any, singles: Any) -> bool:
    """Whether float64 whose last 32 bits are empty make more sense as the float32 in their first 32."""
    # A ratio of 2 between two float32 becomes one of 2^8 between the float64.
    is_spread = abs(doubles).max() >= 2**8 * abs(doubles).min()
    # Few float64 besides whole numbers fill the first 32 bits to their end and no further.
    if (singles.view(np.uint32) % 8).any() and not _are_whole(doubles, below=2**21):
        are_many = len(np.unique(abs(singles))) >= 8
        return not _lie_on_a_grid(doubles) and (are_many or (is_spread and not _are_whole(doubles)))
    return is_spread and _are_simple(singles)


def _of_sixteen_bytes(raw: bytes) -> list[str]:
    """As complex128, all float128 from 2^-15 to 2^17 have real parts between 1 and 4."""
    values = decode_scalars(raw, "complex128")
    values = values[values != 0]
    if not values.size or not ((abs(values.real) > 2.0**-8) & (abs(values.real) < 2**8)).all():
        return ["complex128"]
    tails = abs(values.imag[values.imag != 0])
    if not tails.size:
        is_simpler = _are_simple(_from_quadruple(raw)) and not _are_whole(4 * values.real)
        stops_halfway = (abs(abs(values.real) - 2.5) < 1.5).all() and not _are_whole(values.real)
        return ["complex128", "float128"] if is_simpler or stops_halfway else ["complex128"]
    is_wild = ~((tails > 2.0**-80) & (tails < 2.0**30))  # as are 19 in 20 random patterns
    if is_wild.mean() <= 0.5:
        return ["complex128"]
    return ["complex128", "float128"] if tails.max() < 1 else ["float128"]


def _of_few_bytes(raw: bytes, size: int) -> list[str]:
    """A file of float64 may have been cut at just this length."""
    if size == 2:
        return ["float16", "truncated"]
    second_halves = abs(decode_scalars(raw, "float32")[1::2])
    is_wild = ~((second_halves > 2.0**-64) & (second_halves < 2.0**64))  # as are half of all random patterns
    is_cut = not second_halves.any() or is_wild[second_halves != 0].mean() > 0.25
    return ["float32", "truncated"] if is_cut else ["float32"]


def _named_in(file_name: str) -> str | None:
    """As in complex64.dat, or in PETSc's own hpd-complex-int32-float32."""
    if not (match := re.search(r"(float|complex)(\d+)", file_name)):
        return None
    return f"complex{2 * int(match[2])}" if match[1] == "float" and "complex" in file_name else match[0]


def _are_whole(values: Any, below: float = 2.0**53) -> bool:
    return bool(((values == np.round(values)) & (abs(values) < below)).all())


def _lie_on_a_grid(values: Any) -> bool:
    """Many multiples of one power of two, as a cubic gives on a mesh of 2^k cells: it fills 3k bits."""
    bits = min(3 * len(values).bit_length() + 3, 36)
    return len(values) >= 3 and _are_whole(np.ldexp(values, bits - np.frexp(abs(values).max())[1]))


def _are_simple(values: Any) -> bool:
    """Whole numbers or powers of two."""
    return _are_whole(values[abs(np.frexp(values)[0]) != 0.5], below=2**20)


def _is_hermitian(array: Any) -> bool:
    if array.ndim != 2 or array.shape[0] != array.shape[1]:
        return False
    matrix = sp.csr_array(array)
    return not (matrix != matrix.conj().T).nnz


def _from_quadruple(raw: bytes) -> Any:
    """IEEE binary128 has a sign, 15 bits of exponent and 112 of fraction. NumPy's long double is not it."""
    high, low = np.frombuffer(raw, ">u8").astype(np.uint64).reshape(-1, 2).T
    exponent = (high >> np.uint64(48)).astype(np.int32) & 0x7FFF
    mantissa = 1 + (high & np.uint64(2**48 - 1)) * 2.0**-48 + low * 2.0**-112
    with np.errstate(over="ignore", under="ignore"):
        return np.ldexp(np.where(high >> np.uint64(63), -mantissa, mantissa), exponent - 16383)
