"""Mathematical symbols on streams that lack them, such as a pipe on Windows."""

import codecs
import io
import re
import unicodedata
from typing import TextIO

SYMBOLS = {
    "Σ": "sum",
    "≈": "~",
    "≤": "<=",
    "≥": ">=",
    "≠": "!=",
    "±": "+-",
    "×": "x",
    "·": "*",
    "√": "sqrt",
    "∇": "grad",
    "∞": "inf",
    "→": "->",
    "‖": "||",
    "½": "1/2",
    "λ": "lambda",  # Unicode spells it lamda
    **dict.fromkeys("–—−─━", "-"),
    **dict.fromkeys("′‘’", "'"),
    **dict.fromkeys("“”", '"'),
}
SUPERSCRIPTS = "[⁻⁺⁰¹²³⁴⁵⁶⁷⁸⁹]+"


def spelled(text: str, encoding: str | None) -> str:
    """``text``, with what the encoding lacks written out in ASCII.

    >>> spelled("f(M⁻¹A) ≈ μ", "ascii")
    'f(M^-1A) ~ mu'
    """
    if encoding is None or _fits(text, encoding):
        return text

    def replace(match: re.Match[str]) -> str:
        if _fits(match[0], encoding):
            return match[0]
        return "^" * bool(match[1]) + "".join(map(_in_ascii, match[0]))

    return re.sub(rf"({SUPERSCRIPTS})|[^\0-\x7f]", replace, text)


def spelling(stream: TextIO) -> TextIO:
    """A stream that accepts any text: ``stream`` itself if that is Unicode."""
    encoding = getattr(stream, "encoding", None)
    if encoding is None or codecs.lookup(encoding).name.startswith("utf"):
        return stream
    return _SpellingStream(stream)  # type: ignore[return-value]


class _SpellingStream(io.TextIOBase):
    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    @property
    def encoding(self) -> str:  # type: ignore[override]
        return self._stream.encoding

    def write(self, text: str) -> int:
        self._stream.write(spelled(text, self.encoding) if isinstance(text, str) else text)
        return len(text)

    def flush(self) -> None:
        self._stream.flush()

    def isatty(self) -> bool:
        return self._stream.isatty()

    def fileno(self) -> int:
        return self._stream.fileno()


def _fits(text: str, encoding: str) -> bool:
    try:
        text.encode(encoding)
    except UnicodeEncodeError:
        return False
    return True


def _in_ascii(character: str) -> str:
    if character in SYMBOLS:
        return SYMBOLS[character]
    plain = unicodedata.normalize("NFKD", character)[0]  # without accents, and not raised or lowered
    if greek := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(plain, "")):
        return greek[2].lower() if greek[1] == "SMALL" else greek[2].title()
    return SYMBOLS.get(plain, plain).encode("ascii", "backslashreplace").decode()
