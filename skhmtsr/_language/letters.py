"""Spell words in sounds, by a linguist's rules or by what the transcripts' letters suggest."""

import os
import re
import unicodedata
import warnings
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise
from typing import Any, Self

from skhmtsr._core.stored import stored
from skhmtsr._data.text import nfc
from skhmtsr._language import scripts
from skhmtsr._language.base import Immutable
from skhmtsr._language.letters_file import Rules, check_rules, read_rules
from skhmtsr._language.scripts import Group
from skhmtsr._language.spelling import FILLER, is_filler

_MOST_UNITS = 160  # a triphone table grows with the cube of their number
_DIGRAPH_COUNT = 12  # different words that must show a digraph
_DIGRAPH_SHARE = 0.97
_TWO_ACCENTS = re.compile(r"(\w)([\u0300-\u036f])([\u0300-\u036f])")


def as_rules(letters: Any) -> Rules:
    """Return the rules that a ``letters`` argument gives: a file, a mapping, "auto" or None."""
    if letters is None or (isinstance(letters, str) and letters == "auto"):
        return {}
    if isinstance(letters, str | os.PathLike):
        return read_rules(letters)
    if not isinstance(letters, Mapping):
        raise TypeError(
            "letters must be the path of a file of rules, or a dict such as {'ng': 'ŋ'}; got "
            f"{letters!r:.60}."
        )
    return check_rules(letters)


@stored("Letters")
class Letters(Immutable):
    """Turns any word into groups of letters with their sounds."""

    _rules: Rules
    _digraphs: tuple[str, ...]
    _units: tuple[str, ...]  # those that may be used; if empty, any

    def __init__(
        self, rules: Rules | None = None, digraphs: Iterable[str] = (), units: Iterable[str] = ()
    ) -> None:
        self._set(
            _rules=dict(rules or {}), _digraphs=tuple(sorted(digraphs)), _units=tuple(sorted(units))
        )

    @classmethod
    def learn(cls, counts: Mapping[str, int], rules: Rules | None = None, least: int = 1) -> Self:
        """Find the digraphs of some words, and the units that occur at least ``least`` times.

        A rarer unit gives way to a plainer one, such as its letter without the tone mark.
        """
        counts = {word: n for word, n in counts.items() if not is_filler(word)}
        letters = cls(rules)
        if rules:
            letters.report_uncovered(counts)
        else:
            letters = cls(None, _digraphs(map(letters.spell, counts)))
        seen: Counter[str] = Counter()
        for word, n in counts.items():
            for unit in letters.spell(word):
                seen[unit] += n
        given = {unit for sounds in letters._rules.values() for unit in sounds}
        return cls(rules, letters._digraphs, _frequent(seen, least, given))

    @property
    def rules(self) -> Rules:
        """The sounds that a linguist gave to groups of letters."""
        return self._rules

    @property
    def units(self) -> tuple[str, ...]:
        """The units that may be used; if there are none, any."""
        return self._units

    def limited_to(self, units: Iterable[str]) -> Self:
        """Return the same rules for a model that has only these units."""
        return type(self)(self._rules, self._digraphs, units)

    def unheard(self, sounds: Iterable[str]) -> list[str]:
        """Return the sounds that no rule gives and no unit can stand for."""
        ruled = {unit for units in self._rules.values() for unit in units}
        return sorted(sound for sound in set(sounds) - ruled if not self._usable(sound))

    def report_uncovered(self, words: Iterable[str]) -> None:
        """Warn about the letters that no rule covers."""
        missed: dict[str, str] = {}
        for word in words:
            for group, ruled in self._scan(word):
                if group.phones and group.spelling and not ruled:
                    missed.setdefault(nfc(group.spelling).lower(), word)
        if missed:
            examples = ", ".join(f"{a!r} in {word!r}" for a, word in list(missed.items())[:8])
            warnings.warn(
                f"The letter rules do not cover {len(missed)} of the transcripts' letters: "
                f"{examples}. Each is taken as a sound of its own; add a line for it to choose.",
                stacklevel=4,
            )

    def groups(self, word: str) -> list[Group]:
        """Return a word's groups, each with a sound. There are none if no letter has one."""
        if is_filler(word):
            return [Group(word, (FILLER,))]
        out: list[Group] = []
        silent = ""
        for (spelling, phones, kind), _ in self._scan(word):
            if phones := tuple(filter(None, map(self._usable, phones))):
                if out and (long := self._doubled(out[-1], phones[0])):
                    silent, phones = out.pop().spelling, (long, *phones[1:])
                out.append(Group(silent + spelling, phones, kind))
                silent = ""
            elif out:
                out[-1] = Group(out[-1].spelling + spelling, out[-1].phones)
            else:
                silent += spelling
        return out

    def whole_groups(self, word: str) -> list[Group]:
        """Return a word's groups, or none unless it can be spelt."""
        return self.groups(word) if self.can_spell(word) else []

    def spell(self, word: str) -> tuple[str, ...]:
        """Return a word's units. A word without any letter is a filler."""
        return tuple(unit for group in self.groups(word) for unit in group.phones) or (FILLER,)

    def can_spell(self, word: str) -> bool:
        """Return whether every sound of a word has a unit, its own or a plainer one."""
        units = [unit for group, _ in self._scan(word) for unit in group.phones]
        return bool(units) and all(map(self._usable, units))

    def can_suggest(self, word: str) -> bool:
        """Return whether most of a word's letters can be sounded, which is enough to align it."""
        if self.can_spell(word):
            return True
        groups = [group for group, _ in self._scan(word) if group.spelling.strip()]
        return 2 * sum(any(map(self._usable, group.phones)) for group in groups) > len(groups)

    def _doubled(self, before: Group, unit: str) -> str:
        """Return the unit of a letter written twice, which is one long sound, or else ''."""
        if before.phones != (unit,) or before.kind == scripts.ONSET or self._rules:
            return ""
        if unit == self._usable(unit.removesuffix("ː")) and unit[-1] == "ː":
            return unit  # the short sound was never seen, so the long one stands for it
        long = unit + "ː"
        is_letter = unicodedata.category(unit[0])[0] == "L" and unit[-1] != "ː"
        return long if is_letter and (not self._units or long in self._units) else ""

    def _usable(self, unit: str) -> str:
        known = self._cache.get_or("usable", self._stand_ins)
        if self._units and unit not in known:
            known[unit] = (plain := scripts.simpler(unit)) and self._usable(plain)
        return known.get(unit, unit)

    def _stand_ins(self) -> dict[str, str]:
        """Return each unit for itself and, if only its long form was seen, for the short one."""
        return {name.rstrip("ː"): name for name in self._units} | {n: n for n in self._units}

    def _scan(self, word: str) -> list[tuple[Group, bool]]:
        """Return what ``_read`` yields. The last word is kept: it is checked, and then spelt."""
        last, groups = self._cache.get("scanned", ("", []))
        if word != last:
            self._cache["scanned"] = word, (groups := list(self._read(word)))
        return groups

    def _read(self, word: str) -> Iterable[tuple[Group, bool]]:
        """Yield each group, the longest rule first, and whether a rule gave it."""
        table, longest = self._cache.get_or("table", self._table)
        text, i = scripts.decomposed(word), 0
        if self._rules:
            text = _TWO_ACCENTS.sub(self._in_order_of_rules, text)
        lower = scripts.caseless(text) if table else text
        while i < len(text):
            for end in range(min(i + longest, len(text)), i, -1):
                sounds = table.get(text[i:end], table.get(lower[i:end]))
                if sounds is not None:
                    stop = end
                    # An accent with no rule of its own marks the sound of its letter.
                    if sounds and text[end : end + 1] not in table:
                        stop = scripts.after_accents(text, end)
                        sounds = (*sounds[:-1], nfc(sounds[-1] + text[end:stop]))
                    vowel = bool(sounds) and scripts.is_vowel(sounds[-1])
                    groups = [Group(text[i:stop], sounds, scripts.VOWEL * vowel)]
                    break
            else:
                sounds, groups = None, scripts.groups_at(text, i)
            for group in groups:
                yield group, sounds is not None
                i += len(group.spelling)

    def _in_order_of_rules(self, match: re.Match[str]) -> str:
        """Put first the accent that a rule has: Unicode parts the ``ô`` of ``ộ`` with its dot."""
        letter, first, second = match.groups()
        table, _ = self._cache.get_or("table", self._table)
        ruled = [any(letter.lower() + mark in key for key in table) for mark in (first, second)]
        can_swap = nfc(letter + second + first) == nfc(match[0])
        return letter + second + first if can_swap and ruled == [False, True] else match[0]

    def _table(self) -> tuple[Rules, int]:
        rules = {pair: (pair,) for pair in self._digraphs} | self._rules
        table = {scripts.decomposed(letters): tuple(sounds) for letters, sounds in rules.items()}
        table = {scripts.caseless(letters): sounds for letters, sounds in table.items()} | table
        return table, max(map(len, table), default=0)

    def __repr__(self) -> str:
        return f"<Letters: {len(self._rules)} rules, {len(self._units)} units>"


def _digraphs(words: Iterable[Sequence[str]]) -> list[str]:
    """Return the pairs of consonant letters of which one is hardly ever written without the other.

    That finds ``ch`` where ``c`` has no other use, and ``ch``, ``sh`` where ``h`` has none. Other
    pairs are left to context-dependent models.
    """
    singles: Counter[str] = Counter()
    pairs: Counter[tuple[str, str]] = Counter()
    for units in words:
        singles.update(units)
        pairs.update(pairwise(units))

    def is_consonant(unit: str) -> bool:
        return len(unit) == 1 and unit != unit.upper() and not scripts.is_vowel(unit)

    clusters = {p: n for p, n in pairs.items() if p[0] != p[1] and all(map(is_consonant, p))}
    closing: Counter[str] = Counter()
    for (_, second), n in clusters.items():
        closing[second] += n
    return [
        first + second
        for (first, second), n in clusters.items()
        if n >= _DIGRAPH_COUNT
        and max(n / singles[first], closing[second] / singles[second]) >= _DIGRAPH_SHARE
    ]


def _frequent(seen: Counter[str], least: int, given: set[str]) -> list[str]:
    """Return the units to keep, once each rare one has passed its count to a plainer one."""
    for length in range(max(map(len, map(scripts.decomposed, seen)), default=0), 0, -1):
        for unit in sorted(u for u in seen if len(scripts.decomposed(u)) == length):
            plain = scripts.simpler(unit)
            if seen[unit] < least and unit not in given and plain and (length > 1 or seen[plain]):
                seen[plain] += seen.pop(unit)
    if least > 1 and len(seen) > _MOST_UNITS:
        warnings.warn(
            f"The transcripts have {len(seen)} different letters, and only the {_MOST_UNITS} "
            "commonest get a model of their own. Give their sounds with letters= or a lexicon.",
            stacklevel=4,
        )
        return sorted(seen, key=lambda unit: (-seen[unit], unit))[:_MOST_UNITS]
    return list(seen)
