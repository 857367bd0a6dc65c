"""Compressed files and archives. They are opened in memory, and nothing is written to disk."""

import bz2
import gzip
import io
import lzma
import re
import tarfile
import zipfile
from collections.abc import Callable
from pathlib import PurePosixPath
from typing import Any

from .._memory import available_bytes, require_memory

# The bytes, the text and the arrays are held at once.
MEMORY_PER_BYTE = 6.0
DECOMPRESSORS: dict[bytes, Callable[..., Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY&SY": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}


def decompressed(raw: bytes) -> bytes:
    """``raw`` itself if it is not compressed."""
    opener = next((opener for start, opener in DECOMPRESSORS.items() if re.match(start, raw)), None)
    if opener is None:
        return raw
    parts, room = [], available_bytes() / MEMORY_PER_BYTE
    with opener(io.BytesIO(raw)) as file:
        while part := file.read(2**24):
            parts.append(part)
            if (room := room - len(part)) < 0:
                raise ValueError("unpacked, it is too large for this machine's memory")
    return b"".join(parts)


def members(raw: bytes) -> dict[str, bytes] | None:
    """The files in a tar or zip archive, or None if it is neither. An .npz file counts as neither."""
    if raw[257:262] == b"ustar":
        with tarfile.open(fileobj=io.BytesIO(raw), mode="r:") as tar:
            files = [item for item in tar if item.isfile() and _is_visible(item.name)]
            require_memory("the archive", MEMORY_PER_BYTE * sum(item.size for item in files))
            return _by_short_name(
                {item.name: file.read() for item in files if (file := tar.extractfile(item))}
            )
    if raw.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            require_memory("the archive", MEMORY_PER_BYTE * sum(i.file_size for i in archive.infolist()))
            names = [name for name in archive.namelist() if not name.endswith("/") and _is_visible(name)]
            if "[Content_Types].xml" in names or "mimetype" in names:
                raise ValueError("it is a spreadsheet or another office document; save it as CSV")
            if not all(name.endswith(".npy") for name in names):
                return _by_short_name({name: archive.read(name) for name in names})
    return None


def _is_visible(path: str) -> bool:
    return not PurePosixPath(path).name.startswith(".")  # macOS adds ._NAME for each file


def _by_short_name(files: dict[str, bytes]) -> dict[str, bytes]:
    """SuiteSparse's NAME/NAME.mtx and NAME/NAME_b.mtx become Problem.A and Problem.b, as in a .mat."""

    def short(path: PurePosixPath) -> str:
        if path.stem == path.parent.name:
            return "Problem.A"
        if path.stem.startswith(prefix := f"{path.parent.name}_"):
            return f"Problem.{path.stem.removeprefix(prefix)}"
        return path.name.partition(".")[0]

    renamed = {short(PurePosixPath(name)): raw for name, raw in files.items()}
    return renamed if len(renamed) == len(files) else files
