"""Text and numbers that pdfLaTeX prints as they read."""

import re
import unicodedata

ESCAPES = {sign: "\\" + sign for sign in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # at the start of a row, these would belong to the line break before it
    "*": "{*}",
}
SIGNS = {
    "−": "-",
    "‖": r"\|",
    "′": "'",
    "ϵ": r"\epsilon",
    "ϕ": r"\phi",
    "⟨": r"\langle",
    "⟩": r"\rangle",
    "≤": r"\le",
    "≥": r"\ge",
    "≈": r"\approx",
    "∞": r"\infty",
    "√": r"\surd",
    "∫": r"\int",
    "∇": r"\nabla",
    "→": r"\to",
}
GREEK = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"  # the others look like Latin letters


def text(words: str) -> str:
    return "".join(map(_character, " ".join(words.split())))


def _character(letter: str) -> str:
    formula = _formula(letter)
    return ESCAPES.get(letter, letter) if formula is None else rf"\ensuremath{{{formula}}}"


def _formula(letter: str) -> str | None:
    if letter in GREEK:
        name = unicodedata.name(letter).split()[-1].replace("LAMDA", "LAMBDA")
        return "\\" + (name.title() if letter.isupper() else name.lower())
    kind, _, code = unicodedata.decomposition(letter).partition(" ")
    if kind in ("<sub>", "<super>") and " " not in code:
        base = chr(int(code, 16))
        return f"{{}}{'_' if kind == '<sub>' else '^'}{{{_formula(base) or base}}}"
    return SIGNS.get(letter)


def number(digits: str) -> str:
    """1.5e-03 as a power of ten."""
    if found := re.fullmatch(r"(-?[\d.]+)e([+-]\d+)", digits):
        return rf"${found[1]} \times 10^{{{int(found[2])}}}$"
    return f"${digits}$" if re.fullmatch(r"-[\d.]+", digits) else text(digits)
