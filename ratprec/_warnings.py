"""Warnings that point at the user's line, however deep in the library they arise."""

import inspect
import warnings

# Frames of these packages are the library's own, or lie between two of its own.
_PASSED_OVER = {"ratprec", "contextlib", "functools", "dataclasses"}


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] in _PASSED_OVER:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
