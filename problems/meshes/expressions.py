"""Arithmetic in x, y and z, as typed on the command line.

Python's parser turns the text into a tree. Only the numbers, names and operations listed here are
taken from it, into steps for a stack of NumPy arrays, so an expression can run no code.
"""

import ast
import re
from dataclasses import dataclass, field
from itertools import accumulate

import numpy as np

from ratprec._types import Array

MAX_LENGTH = 1000  # characters
MAX_NESTING = 32  # brackets, calls, signs and powers inside one another

COORDINATES = ("x", "y", "z")
CONSTANTS = {"pi": np.pi, "e": np.e}
# The NumPy function behind each name, and how many arguments it takes.
FUNCTIONS = {
    **{name: (name, 1) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "exp", "sqrt")},
    **{name: (name, 1) for name in ("log", "log2", "log10", "abs", "sign", "floor", "ceil")},
    **{name: ("arc" + name[-3:], 1) for name in ("asin", "acos", "atan", "arcsin", "arccos", "arctan")},
    "ln": ("log", 1),
    "atan2": ("arctan2", 2),
    "hypot": ("hypot", 2),
    "pow": ("power", 2),
    "min": ("minimum", 2),
    "max": ("maximum", 2),
    "where": ("where", 3),
}
ARITHMETIC: dict[type, str] = {
    ast.Add: "add",
    ast.Sub: "subtract",
    ast.Mult: "multiply",
    ast.Div: "divide",
    ast.Mod: "mod",
    ast.Pow: "power",
}
UNARY: dict[type, str] = {ast.UAdd: "positive", ast.USub: "negative", ast.Not: "logical_not"}
COMPARISONS: dict[type, str] = {
    ast.Lt: "less",
    ast.LtE: "less_equal",
    ast.Gt: "greater",
    ast.GtE: "greater_equal",
    ast.Eq: "equal",
    ast.NotEq: "not_equal",
}
# What a formula copied from a document may hold. ^ must become ** before parsing, to bind as a power.
SPELLINGS = str.maketrans(
    {"^": "**", "\u2212": "-", "\xd7": "*", "\xb7": "*", "\u2264": "<=", "\u2265": ">=", "\u03c0": "pi"}
)

# Push a number; push a coordinate; or apply a NumPy function to so many of the last entries.
Step = float | str | tuple[str, int]


@dataclass(frozen=True)
class Expression:
    """A function of points of shape (dim, n): n numbers, or n truth values if it is a condition."""

    text: str
    steps: tuple[Step, ...] = field(repr=False)

    def __call__(self, x: Array) -> Array:
        x = np.asarray(x, dtype=float)
        for name in COORDINATES[len(x) :]:
            if name in self.steps:
                known = " and ".join(COORDINATES[: len(x)])
                raise ValueError(f"'{self.text}' uses {name}, but the mesh is {len(x)}D and has only {known}")
        return np.broadcast_to(_run(self.steps, x), x.shape[1:]).copy()

    def __str__(self) -> str:
        return self.text


def parse_expression(text: str) -> float | Expression:
    """Read a number, a formula such as ``-9810*y`` or a condition such as ``x < 1e-9``.

    Parameters
    ----------
    text : str
        At most ``MAX_LENGTH`` characters, nested at most ``MAX_NESTING`` deep.

    Returns
    -------
    float or Expression
        A float if no coordinate appears, and otherwise a function of points of shape (dim, n).

    Raises
    ------
    ValueError
        If the text is not such an expression, or is a constant that is not finite.
    """
    _check_size(text)
    text = " ".join(text.split())
    try:
        steps = tuple(_steps(_tree(text), depth=0))
    except ValueError as error:
        raise ValueError(f"cannot read the expression '{text}': {error}") from None
    if any(step in COORDINATES for step in steps):
        return Expression(text, steps)
    value = float(_run(steps, np.empty(0)))
    if not np.isfinite(value):
        raise ValueError(f"'{text}' is not a finite number")
    return value


def parse_components(text: str) -> list[float | Expression]:
    """Read expressions that are separated by commas, such as ``0, -9810*min(y, 1)``.

    Parameters
    ----------
    text : str
        The components. One pair of brackets around them all is allowed.

    Returns
    -------
    list of float or Expression
        What `parse_expression` gives for each.

    Raises
    ------
    ValueError
        If a component is missing or cannot be read.
    """
    _check_size(text)
    text = text.strip()
    if text[:1] + text[-1:] in ("()", "[]") and min(_depths(text)[:-1]) > 0:
        text = text[1:-1]
    commas = [k for k, depth in enumerate(_depths(text)) if text[k] == "," and depth == 0]
    parts = [text[start + 1 : end] for start, end in zip([-1, *commas], [*commas, len(text)], strict=True)]
    if commas and not all(part.strip() for part in parts):
        raise ValueError(f"a component of '{text}' is empty")
    return [parse_expression(part) for part in parts]


def _depths(text: str) -> list[int]:
    """How many brackets are open after each character."""
    return list(accumulate((character in "([") - (character in ")]") for character in text))


def _check_size(text: str) -> None:
    if len(text) > MAX_LENGTH:
        raise ValueError(f"an expression may have at most {MAX_LENGTH} characters, not {len(text)}")
    if max(_depths(text), default=0) > MAX_NESTING:
        raise ValueError(f"an expression may be nested at most {MAX_NESTING} deep")


def _tree(text: str) -> ast.expr:
    source = text.translate(SPELLINGS)
    if not source:
        raise ValueError("it is empty")
    if "&" in source or "|" in source:
        raise ValueError("join conditions with the words 'and' and 'or'")
    if stray := re.search(r"[^A-Za-z0-9_ .,()<>=!+*/%-]", source):
        raise ValueError(f"the character {stray[0]} has no meaning here")
    if re.search(r"(?<![<>=!])=(?!=)", source):
        raise ValueError("compare with ==, <= or >=, not with =")
    # Python refuses the zero in 05, and warns of the missing space in 1and.
    source = re.sub(r"(?<![\w.])0+(?=\d)", "", source)
    source = re.sub(r"(?<=[\d.])(?=and|or|not|if|in|is|else|for)", " ", source)
    if re.search(r"(?<![\w.])0[xXoObB]", source):
        raise ValueError("write a product with *, as in 2*x")
    try:
        return ast.parse(source, mode="eval").body
    except (SyntaxError, RecursionError, MemoryError):
        if source.count("(") != source.count(")"):
            raise ValueError("its brackets do not match") from None
        raise ValueError("a value or an operator is missing; write a product with *, as in 2*x") from None


def _steps(node: ast.expr, depth: int) -> list[Step]:
    """The steps that leave the node's value on the stack."""
    if depth > MAX_NESTING:
        raise ValueError(f"it may be nested at most {MAX_NESTING} deep")

    def inner(*nodes: ast.expr) -> list[Step]:
        return [step for child in nodes for step in _steps(child, depth + 1)]

    match node:
        case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
            return [float(number) if number < 1e308 else np.inf]
        case ast.Name(id=name) if name in COORDINATES:
            return [name]
        case ast.Name(id=name) if name in CONSTANTS:
            return [CONSTANTS[name]]
        case ast.Name(id=name) if name in FUNCTIONS:
            raise ValueError(f"{name} needs its argument in brackets")
        case ast.Name(id=name):
            raise ValueError(f"{name} is unknown; the names are {', '.join([*COORDINATES, *CONSTANTS])}")
        case ast.UnaryOp(op=sign, operand=operand) if type(sign) in UNARY:
            return [*inner(operand), (UNARY[type(sign)], 1)]
        case ast.BinOp(op=operator) if type(operator) in ARITHMETIC:
            # a + b + c is a tree that leans left, but no reader would call it nested.
            rest: list[Step] = []
            while isinstance(node, ast.BinOp) and type(node.op) in ARITHMETIC:
                rest = [*inner(node.right), (ARITHMETIC[type(node.op)], 2), *rest]
                node = node.left
            return inner(node) + rest
        case ast.BoolOp(op=word, values=values):
            join = "logical_and" if isinstance(word, ast.And) else "logical_or"
            return inner(*values) + [(join, 2)] * (len(values) - 1)
        case ast.Compare(left=left, ops=signs, comparators=others) if set(map(type, signs)) <= {*COMPARISONS}:
            sides, steps = [inner(side) for side in (left, *others)], []
            for k, comparison in enumerate(signs):  # a < b < c is a < b and b < c
                steps += [*sides[k], *sides[k + 1], (COMPARISONS[type(comparison)], 2)]
            if len(steps) > 4 * MAX_LENGTH:  # chains within chains double at each level
                raise ValueError("its comparisons are nested too deeply")
            return steps + [("logical_and", 2)] * (len(signs) - 1)
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
            if name not in FUNCTIONS:
                raise ValueError(f"{name} is not a function; the functions are {', '.join(FUNCTIONS)}")
            function, count = FUNCTIONS[name]
            if name in ("min", "max") and len(arguments) > count:
                return inner(*arguments) + [(function, 2)] * (len(arguments) - 1)
            if len(arguments) != count:
                raise ValueError(f"{name} takes {count} argument{'s' * (count > 1)}, not {len(arguments)}")
            return [*inner(*arguments), (function, count)]
        case ast.Call(func=ast.Constant() | ast.BinOp()):
            raise ValueError("write a product with *, as in 2*(x + 1)")
        case ast.Tuple():
            raise ValueError("one value is expected, and a decimal is written with a point, as in 0.5")
    raise ValueError("only numbers, x, y, z, arithmetic, comparisons and the usual functions are allowed")


def _run(steps: tuple[Step, ...], x: Array) -> Array:
    stack: list[Array] = []
    # where() evaluates both branches. Callers check that what is left is finite.
    with np.errstate(all="ignore"):
        for step in steps:
            if isinstance(step, str):
                stack.append(x[COORDINATES.index(step)])
            elif isinstance(step, tuple):
                function, count = step
                arguments = [np.asarray(entry, dtype=float) for entry in stack[-count:]]
                stack[-count:] = [getattr(np, function)(*arguments)]
            else:
                stack.append(np.asarray(step))
    return stack[0]
