"""Refusing quickly what cannot fit."""

import os
from contextlib import suppress
from pathlib import Path


def available_bytes() -> float:
    """The machine's memory, or the container's limit if that is lower."""
    limits = [2.0**40]
    with suppress(AttributeError, ValueError, OSError):
        limits[0] = float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with suppress(ValueError, OSError):
        limits.append(float(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(limits)


def require_memory(what: str, needed: float) -> None:
    if needed > (available := available_bytes()):
        amount = min(needed, 1e300) / 1e9
        raise ValueError(
            f"{what} is too large: it needs about {amount:.3g} GB of memory, of {available / 1e9:.3g} GB"
        )
