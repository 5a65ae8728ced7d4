"""The cells of a table as LaTeX and as HTML, with their decimal points in line."""

import html
import re
from collections.abc import Sequence
from decimal import Decimal

Cell = tuple[str, str, str]  # the text, between two blanks as wide as these digits

_ESCAPES = {
    **{character: "\\" + character for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
}
NUMBER = re.compile(r"([-+]?\d+)(\.?\d*)(?:e([-+]?\d+))?")
_LONGEST_DECIMAL = 11  # characters; a longer number is easier to read with an exponent


class Math(str):
    """Text written by us, whose $...$ parts are LaTeX. Any other text is escaped."""


def latex_text(text: str) -> str:
    """`text` as LaTeX that prints it."""
    if isinstance(text, Math):
        return text
    if text == "inf":
        return r"$\infty$"
    if number := NUMBER.fullmatch(text):
        whole, fraction, exponent = number.groups()
        return rf"${whole}{fraction} \times 10^{{{int(exponent)}}}$" if exponent else f"${text}$"
    return "".join(_ESCAPES.get(character, character) for character in text)


def html_text(text: str) -> str:
    """`text` as HTML within Markdown."""
    if isinstance(text, Math):
        return f"\n\n{text}\n\n"  # a paragraph of its own is read as Markdown, with its mathematics
    if number := NUMBER.fullmatch(text):
        whole, fraction, exponent = number.groups()
        power = f"&nbsp;×&nbsp;10<sup>{int(exponent)}</sup>" if exponent else ""
        return f"{whole}{fraction}{power}".replace("-", "−")
    return "∞" if text == "inf" else html.escape(text).replace("$", "&#36;")


def characters(text: str) -> int:
    """The width once set, roughly."""
    return len(re.sub(r"\\\w+", "x", latex_text(text)).translate(dict.fromkeys(map(ord, "${}^_"))))


def aligned(texts: Sequence[str]) -> tuple[str, list[Cell]]:
    """A column's alignment, l or c, and its cells, padded so that the decimal points are in line."""
    numbers = {text: found for text in texts if (found := NUMBER.fullmatch(text))}
    if len({found[3] is None for found in numbers.values()}) == 2:  # one notation for all, if it is short
        decimals = [format(Decimal(text), "f") if text in numbers else text for text in texts]
        if all(len(new) <= max(len(old), _LONGEST_DECIMAL) for old, new in zip(texts, decimals, strict=True)):
            return aligned(decimals)
    exponents = any(found[3] for found in numbers.values())
    whole, fraction = (max((found[i] for found in numbers.values()), key=len, default="") for i in (1, 2))
    cells = [
        (whole[: -len(found[1])], text, "" if exponents else fraction[len(found[2]) :])
        if (found := numbers.get(text))
        else ("", text, "")
        for text in texts
    ]
    return "c" if numbers and not exponents else "l", cells


def html_blank(digits: str) -> str:
    """Figure spaces, in a box that keeps their width in a font that lacks them."""
    spaces = "".join("&#8200;" if x == "." else "&#8199;" for x in digits)
    width = len(digits) - digits.count(".") / 2
    return f'<span style="display:inline-block;width:{width:g}ch">{spaces}</span>' if digits else ""


def latex_blank(digits: str) -> str:
    """A space as wide as these digits."""
    return rf"\hphantom{{${re.sub('[0-9]', '0', digits)}$}}" if digits else ""
