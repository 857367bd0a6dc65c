"""Functions written as text, such as ``power:-0.5``, for the command line and PETSc options."""

from . import functions
from ._formula import Formula

FORMS = {
    "power": "power:P",
    "fractional_resolvent": "fractional_resolvent:S,K",
    "darcy_stokes": "darcy_stokes:MU,K",
    "inverse_power_sum": "inverse_power_sum:A1,P1[,A2,P2...]",
    "exp": "exp:TAU[,S]",
    "phi": "phi:K,TAU[,S]",
    "log": "log",
}


def parse_function(text: str) -> Formula:
    name, _, arguments = text.partition(":")
    name = name.strip().lower().replace("-", "_")
    if name not in FORMS:
        raise ValueError(f"unknown function {text!r}; write one of {', '.join(FORMS.values())}")
    malformed = ValueError(f"function {text!r} must have the form {FORMS[name]}")
    try:
        numbers = [float(word) for word in arguments.replace(":", ",").split(",")] if arguments else []
    except ValueError:
        raise malformed from None
    if not numbers and name != "log":
        raise malformed
    if name == "inverse_power_sum":
        return functions.inverse_power_sum(numbers[::2], numbers[1::2])
    if name == "phi" and numbers[0].is_integer():
        numbers[0] = int(numbers[0])
    try:
        return getattr(functions, name)(*numbers)
    except TypeError:
        raise malformed from None
