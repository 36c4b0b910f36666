"""Choose the tiers that hold the transcription, and turn them into utterances."""

import bisect
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from fnmatch import fnmatchcase
from itertools import combinations, groupby, pairwise
from statistics import median

from skhmtsr._annotations.records import Annotation, Interval, Tier
from skhmtsr._annotations.spans import covered, shared
from skhmtsr._annotations.tier_names import (
    Role,
    is_named,
    is_numbering,
    names_a_major_language,
    role_of,
)
from skhmtsr._data.text import nfc, split_words

PAUSES = ("sil", "sp", "pau", "h#", "<sil>", "<eps>", "<p>", "<p:>", "!sil")
_UNHEARD = re.compile(r"[\W_]*(xxx+)?[\W_]*", re.IGNORECASE)
_MAX_LISTED, _MAX_COMPARED = 40, 250
_PHRASE_PAUSE, _PHRASE_SECONDS = 0.3, 15.0  # timed words are joined within these


def speaker_of(tier: Tier) -> str | None:
    """Return a tier's participant, or what follows the @ in its name, or those of its parent."""
    for each in (tier, *_ancestors(tier)):
        for name in (each.speaker, each.name.partition("@")[2].strip()):
            if name and name.lower() != "unknown":  # which ELAN's Toolbox import writes
                return name
    return None


def _ancestors(tier: Tier) -> Iterator[Tier]:
    while tier.parent is not None:
        yield (tier := tier.parent)


def listing(annotation: Annotation, first: Sequence[Tier] = ()) -> str:
    """Return a line for each tier that has text, with a sample of it."""
    tiers = sorted((t for t in annotation.tiers if t.intervals), key=lambda t: t not in first)
    lines = []
    for tier in tiers[:_MAX_LISTED]:
        sample = " ".join(max((i.text for i in tier.intervals[:3]), key=len).split())
        sample = sample if len(sample) <= 60 else sample[:57] + "..."
        lines.append(f"\n  {tier.name} ({len(tier.intervals)}): {sample}")
    return "".join(lines) + ("\n  ..." if len(tiers) > _MAX_LISTED else "")


def matching(annotation: Annotation, pattern: str) -> list[Tier]:
    """Return the tiers with a name; failing that, those with a name like it."""
    pattern, tiers = nfc(pattern).strip(), [tier for tier in annotation.tiers if tier.name]
    folded = pattern.casefold()
    return (
        [tier for tier in tiers if tier.name == pattern]
        or [tier for tier in tiers if tier.name.casefold() == folded]
        or [tier for tier in tiers if fnmatchcase(tier.name.casefold(), folded)]
        or [tier for tier in tiers if tier.name.partition("@")[0].casefold() == folded]
    )


def _are_different_people(a: Tier, b: Tier) -> bool | None:
    """Return None where the file does not say."""
    for x, y in ([t.name.partition("@")[2] for t in (a, b)], [speaker_of(t) for t in (a, b)]):
        if x and y:
            return x != y
    return None


def _share_boundaries(a: Tier, b: Tier) -> bool:
    a, b = sorted((a, b), key=lambda tier: len(tier.intervals))
    starts, n_shared = [interval.start for interval in b.intervals], 0
    for start, end, *_ in a.intervals:
        i = bisect.bisect_left(starts, start - 0.05)
        near = b.intervals[i : i + 2]
        n_shared += any(abs(o.start - start) < 0.05 and abs(o.end - end) < 0.05 for o in near)
    return n_shared > 0.5 * len(a.intervals)


def _describe_the_same_speech(a: Tier, b: Tier, roles: dict[Tier, Role]) -> bool:
    different, both_named = _are_different_people(a, b), is_named(a) and is_named(b)
    if different is not None:
        is_chance = both_named and min(len(a.intervals), len(b.intervals)) < 2
        return not different or (_share_boundaries(a, b) and not is_chance)
    if _share_boundaries(a, b) or a in _ancestors(b) or b in _ancestors(a):
        return True
    lengths = sorted(covered(tier.intervals) for tier in (a, b))
    # A listener's few words may all fall inside the other speaker's turns.
    are_speakers = roles[a] is roles[b] is Role.TRANSCRIPTION
    return shared(a.intervals, b.intervals) > (0.6 * lengths[1] if are_speakers else lengths[0] / 2)


def _repeats(finer: Tier, tier: Tier) -> bool:
    """Tell whether one tier has the words of another, as a word tier or a copy does."""
    a, b = (
        Counter(re.findall(r"\w+", " ".join(i.text for i in each.intervals).casefold()))
        for each in (finer, tier)
    )
    return (
        a == b if len(finer.intervals) == len(tier.intervals) else (a & b).total() > a.total() / 2
    )


def _beats(a: Tier, b: Tier, roles: dict[Tier, Role]) -> bool:
    """Tell whether ``a`` is surely a better transcription than ``b``, of the same speech."""
    if roles[a] is Role.TRANSCRIPTION and roles[b] in (Role.WORDS, Role.PHONETIC):
        return True
    is_above, is_below = a in _ancestors(b), b in _ancestors(a)
    if is_named(a) and not is_named(b):
        return not is_below or not re.search("text|utt|phrase|sentence", a.name, re.IGNORECASE)
    if is_above and (b.subdivides or (roles[a], roles[b]) == (Role.TRANSCRIPTION, Role.UNKNOWN)):
        return is_named(a) or not is_named(b)
    if is_named(a) and b.subdivides and not a.subdivides:
        return True
    return len(a.intervals) <= len(b.intervals) and _repeats(b, a)


def speech_tiers(annotation: Annotation) -> dict[Tier, Role]:
    """Return the tiers that might be somebody's speech."""
    roles = {tier: role_of(tier) for tier in annotation.tiers if tier.intervals}
    parents = {tier.parent for tier in roles}
    # A template's transcription tier may still be empty when the translation is typed.
    is_awaited = any(
        not tier.intervals and tier not in parents and is_named(tier) for tier in annotation.tiers
    )
    return {
        tier: role
        for tier, role in roles.items()
        if role is not Role.OTHER
        and not is_numbering(tier, tier in parents)
        and not (is_awaited and not is_named(tier) and names_a_major_language(tier))
    }


def passed_over(annotation: Annotation, chosen: Sequence[Tier]) -> list[str]:
    """Name the tiers that say something else about the chosen tiers' utterances."""
    return [
        tier.name
        for tier, role in speech_tiers(annotation).items()
        if role is Role.UNKNOWN
        and tier not in chosen
        and any(_share_boundaries(tier, other) and not _repeats(tier, other) for other in chosen)
    ]


def _is_another_speakers(tier: Tier, named: Tier) -> bool:
    is_alike = tier.parent is None or tier.kind == named.kind
    return is_alike and bool(_are_different_people(tier, named))


def transcription_tiers(annotation: Annotation) -> list[Tier]:
    """Return each speaker's one plausible tier, and refuse to guess between two."""
    roles = speech_tiers(annotation)
    if len(roles) > _MAX_COMPARED:
        raise ValueError(
            f"{annotation.path} has {len(roles)} tiers of text, and at most {_MAX_COMPARED} are "
            f"compared. Name the transcription with --tier NAME:{listing(annotation)}"
        )
    named = [tier for tier in roles if is_named(tier)]
    # Beside a named transcription, a tier is another speaker's only if the file says so.
    tiers = [
        tier
        for tier, role in roles.items()
        if role is Role.TRANSCRIPTION
        or all(_is_another_speakers(tier, other) or tier in _ancestors(other) for other in named)
    ]
    rivals = [pair for pair in combinations(tiers, 2) if _describe_the_same_speech(*pair, roles)]
    beaten: set[Tier] = set()
    for a, b in rivals:
        if _beats(a, b, roles):
            beaten.add(b)
        elif _beats(b, a, roles):
            beaten.add(a)
    if tied := next((pair for pair in rivals if not beaten.intersection(pair)), None):
        raise ValueError(
            f"{annotation.path}: {tied[0].name!r} and {tied[1].name!r} could both be the "
            "transcription. Name each speaker's tier with --tier NAME, or tiers=[...] in Python; "
            f"a * stands for any text. The tiers are:{listing(annotation, tied)}"
        )
    return [tier for tier in tiers if tier not in beaten]


def _are_single_words(intervals: Sequence[Interval]) -> bool:
    return sum(len(split_words(i.text)) == 1 for i in intervals) > 0.9 * len(intervals)


def _is_running_speech(intervals: Sequence[Interval]) -> bool:
    """Tell the timed words of a phrase from words that were said one at a time."""
    return (
        len(intervals) > 1
        and sum(b.start - a.end < 0.02 for a, b in pairwise(intervals)) > (len(intervals) - 1) / 2
        and median(interval.end - interval.start for interval in intervals) < 0.6
    )


def _joined(words: Sequence[Interval]) -> Interval:
    return words[0]._replace(end=words[-1].end, text=" ".join(word.text for word in words))


def _phrases(words: list[Interval], parent: Tier | None) -> Iterator[Interval]:
    if parent is not None and parent.intervals:
        starts = [interval.start for interval in parent.intervals]
        for _, group in groupby(words, lambda word: bisect.bisect_right(starts, word.start)):
            yield from _phrases(list(group), None)
        return
    phrase = words[:1]
    for word in words[1:]:
        is_far = word.start - phrase[-1].end >= _PHRASE_PAUSE or word.speaker != phrase[0].speaker
        if is_far or word.end - phrase[0].start > _PHRASE_SECONDS:
            yield _joined(phrase)
            phrase = []
        phrase.append(word)
    yield _joined(phrase)


def utterances_of(tier: Tier) -> list[Interval]:
    """Return a tier's intervals that have words. Timed words are joined into phrases."""
    spoken = [interval for interval in tier.intervals if interval.text.lower() not in PAUSES]
    if _are_single_words(spoken) and (tier.subdivides or _is_running_speech(spoken)):
        spoken = list(_phrases(spoken, tier.parent))
    return [interval for interval in spoken if not _UNHEARD.fullmatch(interval.text[:200])]
