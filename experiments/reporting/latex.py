"""Any text as ASCII that every LaTeX engine compiles."""

import re
import unicodedata

from jaxswarm.experiments.study.crossing import printable

_GREEK = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi o pi rho"
_GREEK += " varsigma sigma tau upsilon phi chi psi omega"
_CAPITALS = (
    "A B Gamma Delta E Z H Theta I K Lambda M N Xi O Pi P Sigma Sigma T Upsilon Phi X Psi Omega"
)
_SYMBOLS = (
    "≤ leq ≥ geq ≠ neq ≈ approx ≡ equiv ∼ sim ± pm ∓ mp × times ÷ div · cdot ⋅ cdot ∞ infty "
    "→ to ← leftarrow ↔ leftrightarrow ⇒ Rightarrow ↑ uparrow ↓ downarrow ∈ in ∉ notin ∑ sum "
    "∏ prod ∫ int √ surd ∂ partial ∇ nabla ∆ Delta ∝ propto ≪ ll ≫ gg ⊂ subset ∪ cup ∩ cap "
    "∀ forall ∃ exists ∅ emptyset ‖ Vert ℓ ell • bullet ✓ checkmark ϵ epsilon ϕ phi ε varepsilon"
)
_MATH = {
    **dict(zip(map(chr, range(0x3B1, 0x3CA)), _GREEK.split(), strict=True)),
    **dict(zip(map(chr, range(0x391, 0x3AA)), _CAPITALS.split(), strict=True)),
    **dict(zip(_SYMBOLS.split()[::2], _SYMBOLS.split()[1::2], strict=True)),
}
_LETTER_NAMES = "ss ae AE o O oe OE l L i S P dag dots"
_LETTERS = dict(zip("ßæÆøØœŒłŁı§¶†…", _LETTER_NAMES.split(), strict=True))
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327",
        "`'^~=u.\"rHvc",
        strict=True,
    )
)
_TEXT = {
    **{character: "\\" + character for character in "&%$#_{}"},
    **{symbol: f"$\\{name}$" if len(name) > 1 else name for symbol, name in _MATH.items()},
    **{letter: f"\\{name}{{}}" for letter, name in _LETTERS.items()},
    **dict(
        zip(
            "–—‘’“”−°‐⁄",
            ["--", "---", "`", "'", "``", "''", "$-$", r"$^\circ$", "-", "/"],
            strict=True,
        )
    ),
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # After a line break, these two would be read as its options.
    "[": "{[}",
    "*": "{*}",
}
_RAISED = {"<super>": "textsuperscript", "<sub>": "textsubscript"}


def escape(text: str) -> str:
    """`text` as LaTeX. A character that plain LaTeX has no glyph for is shown by its number."""
    pieces = re.split(r"(?<=-)(?=-)", printable(text))  # or two hyphens would become a dash
    return "{}".join("".join(map(_character, piece)) for piece in pieces)


def _character(character: str) -> str:
    if character in _TEXT or character.isascii():
        return _TEXT.get(character, character)
    base, *marks = list(unicodedata.normalize("NFD", character))
    if marks and base.isascii() and all(mark in _ACCENTS for mark in marks):
        for mark in marks:
            base = f"\\{_ACCENTS[mark]}{{{base}}}"
        return base
    plain = unicodedata.normalize("NFKC", character)
    if plain == character:
        return f"{{[}}U+{ord(character):04X}]"
    command = _RAISED.get(unicodedata.decomposition(character).split()[0])
    return f"\\{command}{{{escape(plain)}}}" if command else escape(plain)
