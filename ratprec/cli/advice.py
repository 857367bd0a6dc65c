"""The library's advice in the words of the command line."""

import re
from collections.abc import Collection

from .._errors import (
    FactorsTooLarge,
    NullSpaceTooLarge,
    Remediable,
    Singular,
    ToleranceTooTight,
    look_up_remedy,
)
from ..solvers.krylov.cg import Stalled

REMEDIES: dict[type, str] = {
    Singular: "to work on the complement of the null space, use --nullspace auto",
    NullSpaceTooLarge: "pass a basis as --nullspace FILE",
    Stalled: "use --solver direct",
    FactorsTooLarge: "use --solver amg",
    ToleranceTooTight: "raise --rtol{error.goal}",
}

KEYWORD = re.compile(r"""\b(?P<name>\w+)=["'](?P<value>[\w-]+)["']""")
# For advice that arrives as plain text: a flag, a phrase that means it, and what to say instead.
PHRASES = [
    ("--solver", r"\buse a direct solver\b", "use --solver direct"),
    ("--rtol", r"\braise rtol\b", "raise --rtol"),
    ("--accuracy", r"\braise accuracy\b", "raise --accuracy"),
    ("--maxiter", r"\braise maxiter or (rtol|accuracy)\b", r"raise --maxiter or --\1"),
    ("--method", r"\btry the other solver or method\b", "try another --solver or --method"),
    ("--solver", r"\btry the other solver\b", "try another --solver"),
    ("--darcy", r"\bstokes and darcy may each have several tags\b", "--stokes and --darcy may be repeated"),
    ("--darcy", r"\blist it in darcy\b", "name it with --darcy"),
]


def with_flags(trouble: BaseException | str, flags: Collection[str]) -> str:
    """The message, with a remedy in terms of the ``flags`` that the running command has.

    >>> with_flags(Stalled("a solve stalled"), ["--solver", "--rtol"])
    'a solve stalled; use --solver direct'
    """
    if isinstance(trouble, Remediable) and (remedy := look_up_remedy(trouble, REMEDIES)):
        can_be_followed = all(flag in flags for flag in re.findall(r"--[\w-]+", remedy))
        return f"{trouble.cause}; {remedy.format(error=trouble)}" if can_be_followed else str(trouble)
    return _reworded(str(trouble), flags)


def _reworded(message: str, flags: Collection[str]) -> str:
    def as_flag(match: re.Match[str]) -> str:
        flag = "--" + match["name"].replace("_", "-")
        return f"{flag} {match['value']}" if flag in flags else match[0]

    for flag, phrase, instead in PHRASES:
        if flag in flags:
            message = re.sub(phrase, instead, message)
    return KEYWORD.sub(as_flag, message)
