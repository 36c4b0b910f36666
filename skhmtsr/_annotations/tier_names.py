"""Tell what a tier holds from its name, its type and its text."""

import functools
import re
import unicodedata
from collections.abc import Collection
from enum import Enum, auto
from itertools import pairwise
from statistics import median

from skhmtsr._annotations.records import MAIN, Tier


class Role(Enum):
    """What a tier seems to hold."""

    TRANSCRIPTION = auto()
    UNKNOWN = auto()
    PHONETIC = auto()
    WORDS = auto()
    OTHER = auto()  # translations, glosses, notes, numbers, phones


# Whole words of a name, without accents. Where a name has several, the first role here wins.
_WORDS = {
    Role.OTHER: r"transla\w*|trad|tradu\w*|ubersetz\w*|uebersetz\w*|vertal\w*|terjemah\w*|перев\w*"
    r"|翻译|free|literal|meaning|gloss\w*|glos[ae]s?|gls|глосс\w*|morph|morphs|morphem\w*|morfem\w*"
    r"|morphology|lemma\w*|syll\w*|silab\w*|phones?|phonemes?|states|confidence|skipped|unsaid"
    r"|hits"
    r"|notes?|notas?|notiz\w*|comm|comment\w*|coment\w*|kommentar\w*|anmerk\w*|remar[kq]\w*"
    r"|observa\w*|catatan|коммент\w*|ref|reference|segnum|id|ids|number|date|title|topic|meta\w*"
    r"|gest|gestur\w*|gaze|events?|noises?|silences|background|graid|refind|pos|tags?|tones?|tobi"
    r"|ft|nt|mb|ge|part of speech|lang|language|speakers$",
    Role.WORDS: r"words?|wd|wrd|mots?|wort|worter|palabras?|palavras?|tokens?|слова",
    Role.PHONETIC: r"ipa|phonetics?|phonetique|phonetisch|fonetic[ao]|phonemic",
    Role.TRANSCRIPTION: r"transcri\w*|transkri\w*|trascri\w*|транскр\w*|orth|ortho\w*|ortogra\w*"
    r"|ort|tx|txt|trs|text|texto|texte|teks|tekst|текст|utterances?|utt|sentences?|phrases?"
    r"|frases?|speech|spch|vernacular|baseline|au(?:ss|ß)erung|enonces?|句子",
}
# Toolbox's markers and their like, which count only as the first word.
_MARKERS = {
    Role.OTHER: r"ft\w{0,2}|f[egn]|tf|tl|tn|lt\w?|lit|gl|g[nr]|ps|wps|rx|m|mr|mp|mph|n[gq]|not|cm"
    r"|cmt|dt|ph|mau|kan",
    Role.WORDS: r"w",
    Role.TRANSCRIPTION: r"t|or|po|ut",
}
_MAJOR_LANGUAGE = re.compile(
    r"\b(eng|english|englisch|ingles|anglais|spanish|espanol|castellano|french|francais|german"
    r"|deutsch|portuguese?|russian|indonesian?|chinese|mandarin|hindi|swahili|arabic|pisin)\b",
    re.IGNORECASE,
)
_FLEX = re.compile(r"(?:^|_)(interlinear-text|paragraph|phrase|word|morph)-([a-zA-Z]+)(?:-|$)")
_GLOSS = re.compile(r"[a-z][-.=:][123]?[A-Z]{2}|[A-Z]{2}[-.=:][a-z]|\b[123](?:SG|PL|sg|pl)\b")
_CODE = re.compile(r"([A-Za-z][A-Za-z_.-]{0,30}) ?(\d[\w.-]{0,30})")
_LABEL = re.compile(r"\w_\w|^0\d|\d[^\d\s.,:]|[^\d\s.,:] ?\d")  # but not a plain number
_MOST_LABEL_WORDS = 4
# Words that tell a tier's purpose even where they could be somebody's name or initials.
_NEVER_A_NAME = re.compile(
    r"not[ae]s?|notiz\w*|[ck]omm?(ent\w*)?|remar\w+|noises?|events?|gaze|gest\w*|gloss\w*|free"
    r"|tra[dn]\w*|silences|background|tones|phones?|tags|topic|title|skipped|unsaid|hits|\w{8,}",
    re.IGNORECASE,
)
_OCCUPATION = re.compile(r"\w{4,}(tor|dor|teur|trice|tzer)(a|in)?", re.IGNORECASE)
_PLACEHOLDER = re.compile(r"default|unknown|tier ?\d*|labels?|annotations?|\d+|", re.IGNORECASE)


def _words(name: str) -> list[str]:
    letters = "".join(c for c in unicodedata.normalize("NFD", name) if not "\u0300" <= c < "\u0370")
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", letters))


@functools.lru_cache(maxsize=1024)
def _role_of_name(name: str, speaker: str | None) -> Role:
    if flex := _FLEX.search(name):
        levels = {"phrase": Role.TRANSCRIPTION, "word": Role.WORDS}
        if flex[2] != "item":
            return levels.get(flex[1], Role.OTHER) if flex[2] == "txt" else Role.OTHER
    words = _words(name.partition("@")[0])
    if speaker and words[: len(own := _words(speaker))] == own and own:
        words = words[len(own) :]
    elif len(words) > 1 and words[0].isupper() and len(words[0]) <= 2 and words[0] != "FT":
        words = words[1:]  # initials
    text = " ".join(words).lower()
    for role, pattern in _WORDS.items():
        if role is Role.TRANSCRIPTION and _MAJOR_LANGUAGE.search(text) and "trans" not in text:
            break  # "English text" may be either
        if re.search(rf"\b(?:{pattern})\b", text):
            return role
        if role in _MARKERS and words and re.fullmatch(_MARKERS[role], words[0]):
            return role
    return Role.UNKNOWN


def _are_numbered(texts: list[str]) -> bool:
    """Tell references such as 'story.012', which differ only in a number that rises."""
    matches = [re.fullmatch(r"(.*\D)??(\d{1,9})[a-z]?", text[-80:]) for text in texts]
    numbered = [(match[1], int(match[2])) for match in matches if match]
    rising = sum(a[0] == b[0] and a[1] <= b[1] and a != b for a, b in pairwise(numbered))
    return len(numbered) >= 0.9 * len(texts) and rising >= 0.7 * (len(numbered) - 1) and rising > 0


def _is_not_speech(tier: Tier) -> bool:
    texts = [interval.text for interval in tier.intervals]
    lengths = [interval.end - interval.start for interval in tier.intervals]
    return (
        tier.has_closed_vocabulary
        or sum(bool(_GLOSS.search(text)) for text in texts) > 0.3 * len(texts)
        or (len(lengths) > 3 and median(lengths) < 0.12)
    )


def is_named(tier: Tier) -> bool:
    """Tell whether a tier's own name, and not just its type, says that it is a transcription."""
    return tier.kind == MAIN or _role_of_name(tier.name, tier.speaker) is Role.TRANSCRIPTION


def role_of(tier: Tier) -> Role:
    """Return what a tier with text in it seems to hold."""
    role = _role_of_name(tier.name, tier.speaker)
    if not tier.name or tier.kind == MAIN or tier.name.partition("@")[0] == "text":
        return Role.TRANSCRIPTION
    if role is Role.UNKNOWN:
        # Types are reused: any independent tier may have the type that was made for references.
        role = _role_of_name(tier.kind, None)
        if role is Role.OTHER and tier.parent is None and tier.kind.lower().startswith("ref"):
            role = Role.UNKNOWN
    if role is Role.UNKNOWN and _is_not_speech(tier):
        return Role.OTHER
    return role


def is_numbering(tier: Tier, has_children: bool) -> bool:
    """Tell a tier of references. Numbers alone may be speech, unless other tiers hang on them."""
    texts = [interval.text for interval in tier.intervals]
    if tier.name.partition("@")[0] in ("", "text") or not _are_numbered(texts):
        return False
    is_code = all(" " not in text for text in texts)
    if is_named(tier):
        return is_code and has_children and not re.search("(?i)transcr|tx|orth", tier.name)
    return has_children or (is_code and not texts[0].isdigit())


def holds_codes(tier: Tier, has_empty_speakers: bool) -> bool:
    """Tell a tier of labels such as 'clip5'. Syllables with tone numbers are more varied."""
    codes = [code for interval in tier.intervals if (code := _CODE.fullmatch(interval.text))]
    if not tier.name or is_named(tier) or 2 * len(codes) <= len(tier.intervals):
        return False
    are_tones = all(len(code[2]) <= 2 and max(code[2]) <= "6" for code in codes)
    is_series = 3 * len({code[1].lower() for code in codes}) <= len(codes)
    return has_empty_speakers or (is_series and not are_tones)


def holds_labels(tier: Tier) -> bool:
    """Tell a tier of names for stimuli, such as '003', '12_put' or 'B&C 7'."""
    n_labels = sum(
        len(text.split()) <= _MOST_LABEL_WORDS and bool(_LABEL.search(text))
        for _, _, text, *_ in tier.intervals
    )
    return bool(tier.name) and not is_named(tier) and 2 * n_labels > len(tier.intervals)


def _may_be_a_name(word: str) -> bool:
    if len(word) == 1 or _OCCUPATION.fullmatch(word):  # 'm' for a man; 'Translator'
        return True
    return word[0].isupper() and not _NEVER_A_NAME.fullmatch(word)


def may_be_a_person(tier: Tier) -> bool:
    """Tell a name such as 'POS' or 'Lemma', which means a kind of tier only by chance."""
    words = [word for word in _words(tier.name) if _role_of_name(word, None) is Role.OTHER]
    return (
        bool(words)
        and all(map(_may_be_a_name, words))
        and _role_of_name(tier.kind, None) is not Role.OTHER
        and not _is_not_speech(tier)
    )


def names_a_major_language(tier: Tier) -> bool:
    """Tell a tier that is named after a language into which people translate."""
    return _MAJOR_LANGUAGE.search(" ".join(_words(tier.name))) is not None


def _parts(tier: Tier) -> list[str]:
    return [part for part in re.split(r"\s*[-_:]\s*|\s+", _FLEX.split(tier.name)[0]) if part]


def speaker_in_name(tier: Tier) -> str | None:
    """Return who a tier is named after, as in 'Mary', 'Mary - words' or 'K-Spch'."""
    parts = _parts(tier)
    kept = [part for part in parts if _role_of_name(part, None) is Role.UNKNOWN]
    name = _FLEX.split(tier.name)[0] if kept == parts else " ".join(kept)
    return None if _PLACEHOLDER.fullmatch(name) or tier.kind == MAIN else name


def speaker_among(tier: Tier, speakers: Collection[Tier]) -> str:
    """Return what tells a tier from the other speakers', as 'MOT' does in 'MOT - words'."""
    shared = set.intersection(*(set(_parts(other)) for other in speakers))
    own = " ".join(part for part in _parts(tier) if part not in shared)
    return speaker_in_name(tier) or (tier.name if _PLACEHOLDER.fullmatch(own) else own)
