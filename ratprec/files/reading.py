"""What all readers share: one line of cause, whatever a library does on a bad file."""

import gzip
import lzma
import re
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .output import FilePath

# These come from checksums and lengths that do not add up, so the file really is damaged.
DAMAGE = (EOFError, gzip.BadGzipFile, lzma.LZMAError, tarfile.ReadError, zipfile.BadZipFile, zlib.error)
# What NumPy, SciPy and HDF5 say when a file ends early.
CUT_SHORT = re.compile(r"^EOF: reading|^could not read bytes$|truncated file: eof")
# Signs of a message that is meant for a library's programmers.
INTERNALS = re.compile(
    r"[\s(\[]b'[^\s,;][^']*'|<class |object at 0x|\bnp\.\w+\(|\b(array|dtype|Path)\("
    r"|reshape|broadcast|values to unpack|invalid literal|could not convert|buffer size"
)


@contextmanager
def reading(path: FilePath) -> Iterator[Path]:
    """Libraries exit and raise errors of every type; all that becomes a ValueError that names the file."""
    path = Path(path)
    try:
        if not path.is_fifo():  # a pipe can be read only once
            with path.open("rb") as file:
                if not file.read(1):
                    raise ValueError("the file is empty")
        yield path
    except (Exception, SystemExit) as error:
        raise ValueError(f"cannot read {path}: {' '.join(_cause(error, path).split())}") from error


def _cause(error: BaseException, path: Path) -> str:
    if isinstance(error, DAMAGE):
        return "the file is damaged or truncated"
    if CUT_SHORT.search(str(error)):
        return "the file is truncated"
    if isinstance(error, OSError) and error.strerror:
        is_other_file = isinstance(error.filename, str) and Path(error.filename) != path
        return f"{error.strerror}: {error.filename}" if is_other_file else error.strerror
    if isinstance(error, MemoryError):
        return "it claims more entries than fit in memory"
    if isinstance(error, ModuleNotFoundError) and error.name:
        return f"its format needs the package {error.name}, which is not installed"
    # An error that is caused by a lookup or an index, say, tells nothing about the file.
    message = "" if isinstance(error, UnicodeError) or INTERNALS.search(str(error)) else str(error)
    if message and type(error) is ValueError:
        return message
    is_deliberate = isinstance(error, OSError) or type(error).__module__ != "builtins"
    detail = f" ({message})" if message and is_deliberate else ""
    return f"it is incomplete, or in a format or a variant that is not supported{detail}"


def decode(raw: bytes) -> str:
    """Text with plain line ends. Only titles and comments can suffer from a wrong code page."""
    if raw.startswith((b"\xff\xfe\0\0", b"\0\0\xfe\xff")):
        encoding = "utf-32"
    elif raw.startswith((b"\xff\xfe", b"\xfe\xff")):
        encoding = "utf-16"
    elif raw[1:8:2] and not any(raw[1:8:2]):
        encoding = "utf-16-le"
    elif raw[1:8:2] and not any(raw[:8:2]):
        encoding = "utf-16-be"
    else:
        encoding = "utf-8-sig"
    text = raw.decode(encoding, errors="replace").rstrip("\x1a")
    if "\0" in text:
        raise ValueError("it is not a text file")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ").replace("\u2212", "-")
