"""Choose the tiers that hold the transcription, and turn them into utterances."""

import bisect
import re
from collections.abc import Iterator, Sequence
from fnmatch import fnmatchcase
from itertools import combinations, groupby, islice, pairwise
from statistics import median

from skhmtsr._annotations.placeholders import has_transcripts, is_placeholder, pauses_among
from skhmtsr._annotations.records import MAIN, Annotation, Interval, Tier
from skhmtsr._annotations.spans import covered, shared
from skhmtsr._annotations.speaker_labels import with_speakers
from skhmtsr._annotations.tier_names import (
    Role,
    holds_codes,
    holds_labels,
    is_named,
    is_numbering,
    may_be_a_person,
    names_a_major_language,
    role_of,
    speaker_among,
)
from skhmtsr._annotations.tier_pairs import (
    ancestors,
    murmurs,
    n_turns,
    overlap,
    repeats,
    share_boundaries,
    splits_words,
)
from skhmtsr._data.text import nfc, split_words

_IPA = re.compile("[\u0250-\u02ff]")
_UNSPELT = re.compile("[xX]{3}|[&%$€£]$")  # among timed words, these are speech like the rest
_LEAST_TURNS = 3  # that show a second speaker beside a tier which is named as the transcription
_MAX_LISTED, _MAX_COMPARED = 40, 250
_MAX_TALKERS = 8
_PHRASE_PAUSE, _PHRASE_SECONDS = 0.3, 15.0  # timed words are joined within these


def speaker_of(tier: Tier) -> str | None:
    """Return a tier's participant, or what follows the @ in its name, or those of its parent."""
    for each in (tier, *ancestors(tier)):
        for name in (each.speaker, each.name.partition("@")[2].strip()):
            if name and name.lower() != "unknown":  # which ELAN's Toolbox import writes
                return name
    return None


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


def _describe_the_same_speech(a: Tier, b: Tier, roles: dict[Tier, Role]) -> bool:
    different, both_named = _are_different_people(a, b), is_named(a) and is_named(b)
    if different is not None:
        is_chance = both_named and min(len(a.intervals), len(b.intervals)) < 2
        return not different or (share_boundaries(a, b) and not is_chance)
    if share_boundaries(a, b) or a in ancestors(b) or b in ancestors(a):
        return True
    if roles[a] is roles[b] is Role.TRANSCRIPTION:
        longer = max(covered(a.intervals), covered(b.intervals))
        return shared(a.intervals, b.intervals) > 0.6 * longer
    if overlap(a, b) <= 0.5 or murmurs(a, b) or murmurs(b, a):
        return False
    # Two listeners may murmur at the same moments.
    thirds = islice((tier for tier in roles if tier not in (a, b)), _MAX_TALKERS)
    return not any(murmurs(a, third) and murmurs(b, third) for third in thirds)


def _beats(a: Tier, b: Tier, roles: dict[Tier, Role]) -> bool:
    """Tell whether ``a`` is surely a better transcription than ``b``, of the same speech."""
    if splits_words(a, b):
        return False
    if roles[a] is Role.TRANSCRIPTION and roles[b] in (Role.WORDS, Role.PHONETIC):
        return True
    is_above, is_below = a in ancestors(b), b in ancestors(a)
    if is_named(a) and not is_named(b):
        return not is_below or not re.search("text|utt|phrase|sentence", a.name, re.IGNORECASE)
    if is_above and (b.subdivides or (roles[a], roles[b]) == (Role.TRANSCRIPTION, Role.UNKNOWN)):
        return is_named(a) or not is_named(b)
    if is_named(a) and b.subdivides and not a.subdivides:
        return True
    return len(a.intervals) <= len(b.intervals) and repeats(b, a)


def _is_speaker_by_its_turns(tier: Tier, others: Sequence[Tier]) -> bool:
    """Tell a speaker whose name or initials also mean a kind of tier, such as 'POS'."""
    return (
        tier.parent is None
        and may_be_a_person(tier)
        and any(n_turns(tier, other) >= min(2, len(other.intervals)) for other in others)
        and all(not is_named(other) and overlap(tier, other) <= 0.5 for other in others)
    )


def _is_translation(tier: Tier) -> bool:
    return not is_named(tier) and names_a_major_language(tier)


def translates_empty_tier(tier: Tier) -> bool:
    """Tell a tier such as 'Spanish' under one whose segments still wait for their text."""
    if (parent := tier.parent) is None or parent.intervals:
        return False
    return _is_translation(tier) and role_of(parent) is not Role.OTHER


def speech_tiers(annotation: Annotation) -> dict[Tier, Role]:
    """Return the tiers that might be somebody's speech."""
    if main := [tier for tier in annotation.tiers if tier.kind == MAIN]:
        return dict.fromkeys(main, Role.TRANSCRIPTION)
    roles = {tier: role_of(tier) for tier in annotation.tiers if has_transcripts(tier.intervals)}
    parents = {tier.parent for tier in annotation.tiers if tier.intervals}
    # A template's transcription tier may still be empty when the translation is typed.
    empty = [tier for tier in annotation.tiers if tier not in roles and tier not in parents]
    is_awaited = any(map(is_named, empty))
    has_empty_speakers = any(role_of(tier) is not Role.OTHER for tier in empty)
    people = {speaker_of(tier) for tier in empty if role_of(tier) is not Role.OTHER} - {None}
    roles = {
        tier: role
        for tier, role in roles.items()
        if not is_numbering(tier, tier in parents)
        and not holds_codes(tier, has_empty_speakers)
        and not (people and not speaker_of(tier) and holds_labels(tier))
        and not (is_awaited and _is_translation(tier))
        and not translates_empty_tier(tier)
    }
    speech: dict[Tier, Role] = {t: role for t, role in roles.items() if role is not Role.OTHER}
    if len(roles) > _MAX_COMPARED:
        return speech
    plain = [tier for tier, role in speech.items() if role in (Role.WORDS, Role.TRANSCRIPTION)]
    partners = list(speech) or [t for t in roles if t.parent is None and may_be_a_person(t)]
    return {
        tier: speech.get(tier, Role.UNKNOWN)
        for tier in roles
        if (tier in speech or _is_speaker_by_its_turns(tier, [t for t in partners if t != tier]))
        and not any(
            splits_words(tier, other)
            for other in plain
            if other is not tier and not _are_different_people(tier, other)
        )
    }


def passed_over(annotation: Annotation, chosen: Sequence[Tier]) -> list[str]:
    """Name the tiers that say something else about the chosen tiers' utterances."""
    return [
        tier.name
        for tier, role in speech_tiers(annotation).items()
        if role is Role.UNKNOWN
        and tier not in chosen
        and any(share_boundaries(tier, other) and not repeats(tier, other) for other in chosen)
    ]


def _is_another_speakers(tier: Tier, named: Tier) -> bool:
    is_alike = tier.parent is None or tier.kind == named.kind
    if (different := _are_different_people(tier, named)) is not None:
        return is_alike and different
    is_apart = overlap(tier, named) <= 0.25 and not names_a_major_language(tier)
    return is_alike and is_apart and n_turns(tier, named) >= _LEAST_TURNS


def transcription_tiers(annotation: Annotation) -> list[Tier]:
    """Return each speaker's one plausible tier, and refuse to guess between two."""
    roles = speech_tiers(annotation)
    if any(tier.kind == MAIN for tier in roles):
        return list(roles)
    if len(roles) > _MAX_COMPARED:
        raise ValueError(
            f"{annotation.path} has {len(roles)} tiers of text, and at most {_MAX_COMPARED} are "
            f"compared. Name the transcription with --tier NAME:{listing(annotation)}"
        )
    named = [tier for tier in roles if is_named(tier)]
    # Beside a named transcription, a tier is another speaker's if the file or its turns say so.
    tiers = [
        tier
        for tier, role in roles.items()
        if role is Role.TRANSCRIPTION
        or all(_is_another_speakers(tier, other) or tier in ancestors(other) for other in named)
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


def speakers_by_turns(chosen: Sequence[Tier]) -> dict[Tier, str]:
    """Name the speakers of a file's chosen tiers that take turns, whatever the tiers are called."""
    if not 1 < len(chosen) <= _MAX_COMPARED or not all(tier.name for tier in chosen):
        return {}
    roles = dict.fromkeys(chosen, Role.UNKNOWN)
    if any(_describe_the_same_speech(a, b, roles) for a, b in combinations(chosen, 2)):
        return {}
    # Our own drafts have a second tier for the overlaps of speakers who have no name.
    return {tier: speaker_among(tier, chosen) for tier in chosen if tier.name != "text"}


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
        is_far |= word.is_unchecked != phrase[0].is_unchecked
        if is_far or word.end - phrase[0].start > _PHRASE_SECONDS:
            yield _joined(phrase)
            phrase = []
        phrase.append(word)
    yield _joined(phrase)


def _without_phonetic_brackets(intervals: list[Interval]) -> list[Interval]:
    """On a tier in IPA, square brackets around a whole interval do not make it a comment."""
    whole = [re.fullmatch(r"\[([^\[\]]+)\]", interval.text) for interval in intervals]
    texts = [match[1] for match in whole if match]
    if 2 * len(texts) <= len(intervals) or not any(map(_IPA.search, texts)):
        return intervals
    return [i._replace(text=m[1]) if m else i for i, m in zip(intervals, whole, strict=True)]


def utterances_of(tier: Tier) -> list[Interval]:
    """Return a tier's intervals that have words. Timed words are joined into phrases."""
    if tier.kind == MAIN:
        return [interval for interval in tier.intervals if not is_placeholder(interval.text)]
    pauses = pauses_among(tier.intervals)
    spoken = [
        interval
        for i, interval in enumerate(tier.intervals)
        if i not in pauses and (_UNSPELT.match(interval.text) or not is_placeholder(interval.text))
    ]
    spoken = _without_phonetic_brackets(spoken)
    if tier.name and not speaker_of(tier):
        spoken = with_speakers(spoken)
    if _are_single_words(spoken) and (tier.subdivides or _is_running_speech(spoken)):
        spoken = list(_phrases(spoken, tier.parent))
    return [interval for interval in spoken if not is_placeholder(interval.text)]
