"""What all readers share: one line of cause, whatever a library does on a bad file."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path

from .output import FilePath


@contextmanager
def reading(path: FilePath) -> Iterator[Path]:
    """Libraries print, exit and raise errors of every type; all that becomes a ValueError."""
    path = Path(path)
    chatter = io.StringIO()
    try:
        if not path.is_fifo():  # a pipe can be read only once
            with path.open("rb") as file:
                if not file.read(1):
                    raise ValueError("the file is empty")
        with warnings.catch_warnings(), redirect_stdout(chatter), redirect_stderr(chatter):
            warnings.simplefilter("ignore")
            yield path
    except (Exception, SystemExit) as error:
        if isinstance(error, OSError) and error.strerror:
            cause = error.strerror
        elif isinstance(error, MemoryError):
            cause = "it claims more entries than fit in memory"
        elif type(error) is ValueError:
            cause = str(error)
        else:
            detail = chatter.getvalue() if isinstance(error, SystemExit) else str(error)
            cause = f"the file is damaged, truncated or in another format ({detail or type(error).__name__})"
        raise ValueError(f"cannot read {path}: {' '.join(cause.split())}") from error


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
