"""Choose the weights of the search on held-out speech."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from skhmtsr._acoustic.model import AcousticModel
from skhmtsr._acoustic.scale import SearchDefaults
from skhmtsr._acoustic.tying import LAST
from skhmtsr._core.jit import Array
from skhmtsr._data.utterance import Utterance
from skhmtsr._decoding.hypotheses import timed_words
from skhmtsr._decoding.scores import scored
from skhmtsr._decoding.supervision import Reference
from skhmtsr._decoding.word_head import WordHead
from skhmtsr._search.lattice import Weights
from skhmtsr.metrics._alignment import align_words

_FACTORS = 2 ** np.linspace(-1, 1, 7)  # of the language weight
_SHIFTS = np.linspace(-3, 3, 7)  # of the penalty for a word, in language weights
_PHONES = 2.0  # in open search the bonus for a phone moves instead, so many times less far
_CAUTION = 1.0  # standard deviations of the errors that a move to the edge of the grid must gain


class HeldOut(NamedTuple):
    """Speech that neither a model nor its language model has seen."""

    head: WordHead
    model: AcousticModel
    utterances: Sequence[Utterance]
    references: Sequence[Reference]


def n_errors(reference: Sequence[str], hypothesis: Sequence[str]) -> int:
    """Count wrong words and wrong characters. The second still tell when most words are new."""
    words = [word.casefold() for word in reference], [word.casefold() for word in hypothesis]
    pairs = [*align_words(*words), *align_words(*map(" ".join, words))]
    return sum(a != b for a, b in pairs)


def _moved(defaults: SearchDefaults, factor: float, shift: float, spells: bool) -> SearchDefaults:
    """Return the defaults at a point of the grid."""
    penalty = defaults.word_penalty + shift * defaults.lm_weight * (not spells)
    return replace(
        defaults,
        lm_weight=factor * defaults.lm_weight,
        open_lm_weight=defaults.open_lm_weight and factor * defaults.open_lm_weight,
        word_penalty=penalty,
        phone_bonus=(defaults.phone_bonus - shift / _PHONES * spells) / factor,
    )


def _errors(fold: HeldOut, grid: Sequence[SearchDefaults]) -> Array:
    """Search once, and count the errors of the lattices' best paths at each point."""
    decoder, total = fold.head.decoder(fold.model), np.zeros(len(grid))
    searches, start = decoder.searches(fold.model), decoder.settings
    given = replace(fold.head.settings, openness=start.openness)
    points = [given.for_model(defaults) for defaults in grid]
    bonuses = {}
    for name, graph in decoder.graphs.items():
        n_phones = np.array([min(map(len, word), default=0) for word in graph.words])
        ends_word = np.bitwise_and(graph.places, LAST) > 0
        bonuses[name] = [
            (point.phone_bonus - start.phone_bonus) * n_phones
            - (point.word_penalty - start.word_penalty) * ends_word
            for point in points
        ]
    for scores, reference in zip(scored(fold.model, fold.utterances), fold.references, strict=True):
        search, counted = searches[reference.language], {}
        lattice = search.lattice(scores)
        for i, (point, bonus) in enumerate(zip(points, bonuses[reference.language], strict=True)):
            weights = Weights(point.lm_weight, lattice.weights.word_penalty)
            best = lattice.rescored(weights, bonus).best()
            hypothesis = tuple(word.label for word in timed_words(search.graph, best, None, 1.0))
            if hypothesis not in counted:
                counted[hypothesis] = n_errors(reference.words, hypothesis)
            total[i] += counted[hypothesis]
    return total


def error_share(fold: HeldOut) -> float:
    """Return the wrong words and characters, as a share of all."""
    most = sum(n_errors(reference.words, ()) for reference in fold.references)
    return _errors(fold, [fold.model.defaults]).item() / max(most, 1)


def _best(
    folds: Sequence[HeldOut], grid: Sequence[SearchDefaults], distance: Array
) -> SearchDefaults:
    """Return the point with the fewest errors, counting against each its squared distance."""
    from scipy.ndimage import uniform_filter  # slow to import, and only training needs it

    surface = np.reshape(sum(_errors(fold, grid) for fold in folds), distance.shape)
    # Errors come in runs of a few, and little speech gives a rough surface.
    cost = (surface + uniform_filter(surface, 3, mode="nearest")) / 2
    cost += _CAUTION * np.sqrt(4 * surface.min() + 1) * distance
    return grid[int(cost.argmin())]


def tuned_weights(folds: Sequence[HeldOut]) -> SearchDefaults:
    """Return the model's defaults, moved as far as the held-out errors justify."""
    defaults, spells = folds[0].model.defaults, folds[0].head.spells
    grid = [
        _moved(defaults, *point, spells) for point in product(_FACTORS.tolist(), _SHIFTS.tolist())
    ]
    shifted = (_SHIFTS / _SHIFTS[-1]) ** 2
    best = _best(folds, grid, np.add.outer(np.log2(_FACTORS) ** 2, shifted))
    if not spells:
        return best
    # Where words are spelt, their penalty decides little but how many spaces are written.
    penalties = best.open_word_penalty + _SHIFTS * (best.open_lm_weight or best.lm_weight)
    return _best(folds, [replace(best, open_word_penalty=p) for p in penalties.tolist()], shifted)
