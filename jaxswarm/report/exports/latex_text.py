"""Any text as LaTeX that pdflatex sets with no package, and how wide it will be."""

import re
import unicodedata

_SPECIAL = (
    {character: "\\" + character for character in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "`": r"\`{}", '"': "''"}
    | {"[": "{[}", "]": "{]}", "*": "{*}"}  # at a row's start, they would belong to the \\ before
    | {"–": "--", "—": "---", "\u2010": "-", "\u2018": "`", "\u2019": "'", "“": "``", "”": "''"}
    | {"ß": r"\ss{}", "ø": r"\o{}", "Ø": r"\O{}", "ł": r"\l{}", "Ł": r"\L{}", "\u0131": r"\i{}"}
    | {"æ": r"\ae{}", "Æ": r"\AE{}", "œ": r"\oe{}", "Œ": r"\OE{}"}
)
_SYMBOLS = {
    **{"−": "-", "±": r"\pm", "×": r"\times", "·": r"\cdot", "≤": r"\leq", "≥": r"\geq"},
    **{"≠": r"\neq", "≈": r"\approx", "∞": r"\infty", "→": r"\to", "←": r"\gets", "√": r"\surd"},
    **{"°": r"^\circ", "†": r"\dagger", "∇": r"\nabla", "∂": r"\partial", "ς": r"\varsigma"},
}
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327",
        "`'^~=u.\"rHvc",
        strict=True,
    )
)
_LIKE_LATIN = dict(
    zip(
        ["Alpha", "Beta", "Epsilon", "Zeta", "Eta", "Iota", "Kappa", "Mu", "Nu", "Omicron"],
        "ABEZHIKMNO",
        strict=True,
    )
) | {"Rho": "P", "Tau": "T", "Chi": "X", "omicron": "o"}


def latex(text: str, width: float = float("inf")) -> str:
    """With places to break in each word that is wider than so many em."""
    words = []
    for word in unicodedata.normalize("NFC", text).split():
        pieces = [piece for character in word for piece in _pieces(character)]
        # LaTeX takes the fewest penalties, so it breaks within a word only if it must.
        joint = r"\penalty500{}" if sum(map(_width, pieces)) > width else ""
        pairs = zip(pieces, [*pieces[1:], ""], strict=False)
        words.append(joint.join(a + "{}" * (a == b == "-") for a, b in pairs))  # or -- is a dash
    return " ".join(words)


def em_width(text: str) -> float:
    """An upper bound, in the usual font."""
    return sum(_width(piece) for character in text for piece in _pieces(character))


def _width(piece: str) -> float:
    if len(piece) > 1 or piece.isupper() or piece in "mw+=@":
        return 1.1
    return 0.35 if piece in " .,()" else 0.6


def _pieces(character: str) -> list[str]:
    if character in _SPECIAL:
        return [_SPECIAL[character]]
    if character.isascii():
        return [character] if character.isprintable() else []
    if character in _SYMBOLS:
        return [f"${_SYMBOLS[character]}$"]
    name = unicodedata.name(character, "")
    if "\u0391" <= character <= "\u03c9" and (
        greek := re.fullmatch(r"GREEK (\w+) LETTER (\w+)", name)
    ):
        letter = greek[2].lower().replace("lamda", "lambda")
        letter = letter.title() if greek[1] == "CAPITAL" else letter
        return [_LIKE_LATIN.get(letter) or f"$\\{letter}$"]
    plain = unicodedata.normalize("NFKD", character)
    if re.fullmatch("[A-Za-z].", plain) and plain[1] in _ACCENTS:
        return [f"\\{_ACCENTS[plain[1]]}{{{plain[0]}}}"]
    if plain.isdigit() and name.startswith(("SUPERSCRIPT", "SUBSCRIPT")):
        return [f"${'^' if name.startswith('SUPER') else '_'}{{{plain}}}$"]
    if plain != character:
        return [piece for own in plain if not unicodedata.combining(own) for piece in _pieces(own)]
    return [] if unicodedata.category(character) == "Cf" else list(f"(U+{ord(character):04X})")
