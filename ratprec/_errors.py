"""The two errors that are not the caller's mistake."""


class AccuracyError(RuntimeError):
    """A result would miss the requested tolerance."""

    __module__ = "ratprec"


class ConvergenceError(RuntimeError):
    """A solver failed."""

    __module__ = "ratprec"
