"""Output that is written whole or not at all."""

import csv
import io
import os
import uuid
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

FilePath = str | os.PathLike[str]


def check_output(path: FilePath, suffixes: Sequence[str] = ()) -> Path:
    """Find out before a long run whether its result could be written."""
    path = Path(path)
    if suffixes and path.suffix.lower() not in suffixes:
        raise ValueError(f"cannot write {path}: its name must end in {' or '.join(suffixes)}")
    if path.is_dir():
        raise ValueError(f"cannot write {path}: it is a folder")
    if path.exists() and not path.is_file():
        raise ValueError(f"cannot write {path}: it is not a regular file")
    if not path.parent.is_dir():
        raise ValueError(f"cannot write {path}: the folder {path.parent} does not exist")
    try:
        trial = _draft_of(path)
        trial.touch()
        trial.unlink()
    except OSError as error:
        raise ValueError(f"cannot write {path}: {error.strerror}") from None
    return path


@contextmanager
def replacing(path: FilePath, suffixes: Sequence[str] = ()) -> Iterator[Path]:
    """Yield a draft with the same suffix, which takes the place of ``path`` if all goes well."""
    target = check_output(path, suffixes).resolve()
    draft = _draft_of(target)
    try:
        yield draft
        if target.exists():
            draft.chmod(target.stat().st_mode)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def write_table(path: FilePath, rows: Iterable[Mapping[str, Any]]) -> None:
    rows = list(rows)
    columns = list(dict.fromkeys(name for row in rows for name in row))
    with replacing(path) as draft, draft.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, columns)
        writer.writeheader()
        writer.writerows(rows)


class GrowingTable:
    """A CSV file that gains one row at a time, at a cost that does not grow. It never ends in half a row."""

    def __init__(self, path: FilePath) -> None:
        self._path = Path(path)
        self._columns: list[str] | None = None

    def add(self, row: Mapping[str, Any]) -> None:
        """The first row names the columns, and replaces any older file."""
        if self._columns is None:
            write_table(self._path, [row])
            self._columns = list(row)
            return
        line = io.StringIO()
        csv.DictWriter(line, self._columns).writerow(row)
        size = self._path.stat().st_size
        try:
            with self._path.open("a", newline="", encoding="utf-8") as file:
                file.write(line.getvalue())
        except BaseException:
            os.truncate(self._path, size)
            raise


def _draft_of(path: Path) -> Path:
    return path.resolve().with_name(f".draft-{uuid.uuid4().hex[:12]}{path.suffix.lower()}")
