"""Set transcribed utterances aside, to judge a model by speech that it has not seen."""

from collections.abc import Hashable, Sequence
from itertools import compress

import numpy as np

_FEW_SENTENCES = 20
FEWEST_UTTERANCES = 10  # transcribed ones, below which none can be spared
_SPARE_SHARE, _FEWEST_SPEAKERS, _SECONDS_EACH = 0.15, 3, 15.0


def _is_varied(sentences: Sequence[Hashable]) -> bool:
    return len(set(sentences)) >= min(_FEW_SENTENCES, max(len(sentences) / 2, 2))


def folds(sentences: Sequence[Hashable], n_folds: int, seed: int) -> list[list[int]]:
    """Deal positions into folds, of which some may be empty.

    Readings of one sentence stay together, unless a few sentences are all that is ever spoken.
    """
    groups: dict[Hashable, list[int]] = {}
    is_varied = _is_varied(sentences)
    for i, sentence in enumerate(sentences):
        groups.setdefault(sentence if is_varied else i, []).append(i)
    members = list(groups.values())
    out: list[list[int]] = [[] for _ in range(n_folds)]
    for group in np.random.default_rng(seed).permutation(len(members)):
        min(out, key=len).extend(members[group])
    return [sorted(fold) for fold in out]


def split(
    sentences: Sequence[Hashable],
    speakers: Sequence[Hashable],
    seconds: Sequence[float],
    most: float,
) -> tuple[list[int], list[int]]:
    """Return positions to train on, and up to ``most`` seconds of others to judge by.

    Those have other sentences and, if the corpus can spare a few, other speakers.
    """
    lengths, own = np.array(seconds), dict[Hashable, list[int]]()

    def within(chosen: Sequence[int], limit: float) -> list[int]:
        return list(compress(chosen, np.cumsum(lengths[chosen]) - lengths[chosen] < limit))

    order = np.random.default_rng(0).permutation(len(speakers)).tolist()
    for i in order:
        own.setdefault(speakers[i], []).append(i)
    # Speakers differ more than sentences do, so a little is taken from as many as can be spared.
    groups = sorted(own.values(), key=len)
    totals = np.cumsum([lengths[group].sum() for group in groups])
    groups = groups[: np.searchsorted(totals, _SPARE_SHARE * totals[-1])]
    held = within([i for group in groups for i in within(group, _SECONDS_EACH)], most)
    absent = {speakers[i] for i in held}
    enough = min(most, _SPARE_SHARE * totals[-1]) / 2
    if len(absent) < _FEWEST_SPEAKERS or lengths[held].sum() < enough:
        fold = set(folds(sentences, round(1 / _SPARE_SHARE), 0)[0])
        held, absent = within([i for i in order if i in fold], most), set()
    unseen = {sentences[i] for i in held} if _is_varied(sentences) else ()
    rest = [i for i in sorted(set(order).difference(held)) if speakers[i] not in absent]
    return [i for i in rest if sentences[i] not in unseen] or rest, sorted(held)
