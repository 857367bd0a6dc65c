"""The library's advice in the words of the command line."""

import re
from collections.abc import Collection

KEYWORD = re.compile(r"""\b(?P<name>\w+)=["'](?P<value>[\w-]+)["']""")
# A flag, a phrase that means it, and what to say instead.
PHRASES = [
    ("--nullspace", r'pass a basis[^;]* as nullspace \([^)]*"auto"[^)]*\)', "use --nullspace auto"),
    ("--nullspace", r"\bas nullspace\b", "as --nullspace FILE"),
    ("--solver", r"\buse a direct solver\b", "use --solver direct"),
    ("--rtol", r"\braise rtol\b", "raise --rtol"),
    ("--accuracy", r"\braise accuracy\b", "raise --accuracy"),
    ("--maxiter", r"\braise maxiter or (rtol|accuracy)\b", r"raise --maxiter or --\1"),
    ("--method", r"\btry the other solver or method\b", "try another --solver or --method"),
    ("--solver", r"\btry the other solver\b", "try another --solver"),
    ("--darcy", r"\bstokes and darcy may each have several tags\b", "--stokes and --darcy may be repeated"),
    ("--darcy", r"\blist it in darcy\b", "name it with --darcy"),
]


def with_flags(message: str, flags: Collection[str]) -> str:
    """``flags`` are those that the running command has.

    >>> with_flags('use solver="amg", or raise rtol', ["--solver", "--rtol"])
    'use --solver amg, or raise --rtol'
    """

    def as_flag(match: re.Match[str]) -> str:
        flag = "--" + match["name"].replace("_", "-")
        return f"{flag} {match['value']}" if flag in flags else match[0]

    for flag, phrase, instead in PHRASES:
        if flag in flags:
            message = re.sub(phrase, instead, message)
    return KEYWORD.sub(as_flag, message)
