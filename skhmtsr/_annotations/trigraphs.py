r"""Praat's backslash trigraphs, such as ``\sh`` for ʃ: those for letters and phonetic signs."""

import re

from skhmtsr._data.text import nfc

# Each item is two characters and the one that they stand for.
_LETTERS = """
    as:ɑ at:ɐ ab:ɒ ay:ɒ ae:æ Ae:Æ ef:ɛ er:ɜ e-:ɘ sw:ə sr:ɚ kb:ɞ ic:ɪ i-:ɨ id:ɿ ir:ʅ ct:ɔ o-:ɵ o/:ø
    O/:Ø oe:œ Oe:ɶ rh:ɤ hs:ʊ u-:ʉ vt:ʌ mt:ɯ yc:ʏ
    t.:ʈ d.:ɖ j-:ɟ gs:ɡ gc:ɢ ?g:ʔ ?-:ʡ mj:ɱ n.:ɳ nj:ɲ ng:ŋ nc:ɴ bc:ʙ rc:ʀ fh:ɾ f.:ɽ rl:ɺ ff:ɸ bf:β
    tf:θ dh:ð sh:ʃ zh:ʒ s.:ʂ z.:ʐ cc:ɕ zc:ʑ jc:ʝ gf:ɣ cf:χ ri:ʁ h-:ħ 9e:ʕ 9-:ʢ hc:ʜ h^:ɦ hj:ɧ l-:ɬ
    lz:ɮ vs:ʋ rt:ɹ r.:ɻ ml:ɰ wt:ʍ ht:ɥ l.:ɭ yt:ʎ lc:ʟ l~:ɫ ts:ʦ tS:ʧ b^:ɓ d^:ɗ j^:ʄ g^:ɠ G^:ʛ O.:ʘ
    |1:ǀ |2:ǁ |-:ǂ ss:ß th:þ Th:Þ d-:đ D-:Đ l/:ł L/:Ł
    :f:ː .f:ˑ '1:ˈ '2:ˌ ap:ʼ hr:˞ _u:‿ |f:| [f:[ ]f:] ^h:ʰ ^H:ʱ ^j:ʲ ^w:ʷ ^g:ˠ ^9:ˁ ^?:ˀ ^l:ˡ ^m:ᵐ
    ^n:ⁿ ^N:ᵑ ^s:ˢ ^x:ˣ ^f:ᶠ ^y:ʸ ^Y:ᶣ ^M:ᵚ ^G:ᶭ ^|:↑ _|:↓
    |v:\u0329 0v:\u0325 0^:\u030a Tv:\u031e T^:\u031d T(:\u0318 T):\u0319 -v:\u0320 +v:\u031f
    :v:\u0324 ~v:\u0330 Nv:\u032a Uv:\u033a Dv:\u033b nv:\u032f 3v:\u0339 cv:\u031c cn:\u031a
    ~<:\u0334 li:\u0361 '^:\u0301 `^:\u0300 -^:\u0304 ~^:\u0303 v^:\u030c ^^:\u0302 :^:\u0308
    N^:\u0306 !d:¡ ?d:¿ "l:“ "r:” 'a:' <<:« >>:» --:– bs:\\
"""
_GREEK = "al be ga de ep ze et te io ka la mu nu xi on pi ro s2 si ta up fi ci ps om"
# The second character of an accented letter's trigraph, its accent, and the letters that take it.
_ACCENTS = [
    ("`", "\u0300", "aeiou"),
    ("'", "\u0301", "aceinosuyz"),
    ("^", "\u0302", "aeiou"),
    ("~", "\u0303", "ano"),
    ("!", "\u0307", "z"),
    ('"', "\u0308", "aeiouy"),
    ("o", "\u030a", "au"),
    (":", "\u030b", "ou"),
    ("<", "\u030c", "cdegnrstz"),
    (",", "\u0327", "c"),
    (";", "\u0328", "ae"),
]


def _table() -> dict[str, str]:
    small = {name: chr(ord("α") + i) for i, name in enumerate(_GREEK.split())}
    small |= {c + sign: nfc(c + accent) for sign, accent, letters in _ACCENTS for c in letters}
    capitals = {name.capitalize(): c.upper() for name, c in small.items() if name != "s2"}
    styles = {f"{c} ": c for c in "%#^_"}  # bare, these choose a style of type
    return small | capitals | styles | {item[:2]: item[3] for item in _LETTERS.split()}


TRIGRAPHS = _table()
_TRIGRAPH = re.compile(rf"\\({'|'.join(map(re.escape, TRIGRAPHS))})")


def has_trigraphs(text: str) -> bool:
    """Tell whether most of a file's backslashes start a trigraph. X-SAMPA has others."""
    text = re.sub(r'(?<!")"(?!")', "\n", text) if "\\" in text else ""  # these end a string
    return "\\bs" in text or 2 * len(_TRIGRAPH.findall(text)) > text.count("\\")


def decoded(text: str) -> str:
    """Return text as Praat shows it."""
    return nfc(_TRIGRAPH.sub(lambda match: TRIGRAPHS[match[1]], text)) if "\\" in text else text


def escaped(text: str) -> str:
    """Return text that Praat shows as it is here."""
    return text.replace("\\", "\\bs") if _TRIGRAPH.search(text) else text
