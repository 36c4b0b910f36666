"""The loop that every per-speaker adapter runs: recognise, align, gather evidence, estimate."""

import functools
import itertools
import math
import warnings
from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from skhmtsr._adaptation.base import Adaptation, Evidence
from skhmtsr._base.head import Material, Reference, View
from skhmtsr._base.model import is_fitted
from skhmtsr._base.stage import Stage
from skhmtsr._core.jit import Array
from skhmtsr._core.parallel import map_jobs, split_by_size
from skhmtsr._core.params import check_choice, check_int
from skhmtsr._emissions.base import Posteriors
from skhmtsr._graph.model import AcousticModel
from skhmtsr._graph.units import N_SILENT
from skhmtsr._io.items import by_speaker
from skhmtsr._io.utterance import Utterance
from skhmtsr._training.corpus import SHARD_FRAMES

_ENOUGH_OF_VOCABULARY = 0.8
_SPEAKERS_AT_ONCE = 16


def adapted(view: View, adaptation: Adaptation) -> View:
    """Return a view under an adaptation."""
    utterances = [
        u if (data := adaptation.features(u.data)) is u.data else replace(u, data=data)
        for u in view.utterances
    ]
    return View(view.positions, adaptation.model(view.model), utterances)


def part_of(view: View, chosen: Iterable[int]) -> View:
    """Return a view of some of a view's utterances."""
    chosen = list(chosen)
    return View(
        [view.positions[i] for i in chosen], view.model, [view.utterances[i] for i in chosen]
    )


def is_broad(words: Collection[str], min_words: int, n_known: int) -> bool:
    """Tell whether enough different words were heard to speak for the others too."""
    return len(words) >= min(min_words, math.ceil(_ENOUGH_OF_VOCABULARY * n_known))


class Aligned(NamedTuple):
    """Frames with their states, ready to be turned into statistics."""

    model: AcousticModel  # as adapted so far
    seen: Array  # the frames as that model takes them
    raw: Array  # the frames as they came
    shares: Posteriors


class Adapter(Stage):
    """Keeps an adaptation for each speaker. A subclass says how one is estimated."""

    _adapts_model = True
    _silence_weight = 1.0
    n_passes: int
    min_words: int
    confidence_weighting: bool
    adapt_unseen: bool
    per_speaker: bool
    adaptations_: dict[Hashable, Adaptation]

    def _statistics(self, aligned: Aligned) -> Any:
        return aligned.model.emissions.accumulate(aligned.seen, aligned.shares)

    def _estimate(self, model: AcousticModel, evidence: Evidence) -> Adaptation:
        raise NotImplementedError

    def _check_parameters(self) -> None:
        check_int(self, "n_passes", 1)
        check_int(self, "min_words", 0)
        for name in ("confidence_weighting", "adapt_unseen", "per_speaker"):
            check_choice(self, name, True, False)
        for inner in self._chain():
            if getattr(inner, "emission", "gaussian") != "gaussian" or not inner._is_gaussian:
                raise self._refuse(inner, "its states are not mixtures of diagonal Gaussians")

    def _is_broad(self, evidence: Evidence) -> bool:
        return is_broad(evidence.words, self.min_words, self._head().n_words)

    def _gather(
        self, view: View, seen: View, references: Sequence[Reference], skipped: Material
    ) -> Iterator[Evidence]:
        """Align what is ``seen`` of a view, a shard at a time."""
        head, model = self._head(), seen.model
        for part in split_by_size((len(u.data) for u in seen.utterances), SHARD_FRAMES):
            found = head.material(
                model, seen.utterances, references, order=part, names=view.positions
            )
            skipped.include(found)
            if not (paths := head.paths(model, found)):
                continue
            said = found.pick(references)
            weights = np.concatenate(
                [
                    np.broadcast_to(r.trust, len(path.state))
                    if self.confidence_weighting and r.trust is not None
                    else np.ones(len(path.state))
                    for r, path in zip(said, paths, strict=True)
                ]
            )
            pdf = np.concatenate([path.pdf for path in paths])
            weights *= np.where(model.tying.pdf_unit[pdf] < N_SILENT, self._silence_weight, 1.0)
            taken = np.concatenate([path.transition for path in paths])
            n_transitions = len(model.units.log_transitions)
            raw = map(
                head.fitted_frames, (u.data for u in found.pick(view.utterances)), found.trellises
            )
            shares = Posteriors.from_labels(np.where(weights > 0, pdf, -1), weights)
            aligned = Aligned(
                model, np.concatenate(found.features), np.concatenate(list(raw)), shares
            )
            yield Evidence(
                self._statistics(aligned),
                np.bincount(taken % n_transitions, weights, n_transitions),
                float(weights.sum()),
                frozenset(str(word).casefold() for r in said for word in r.words),
            )

    def _first_sight(self, view: View) -> View:
        """Return how a speaker is seen before anything is known about them."""
        return view

    def _learn(
        self,
        views: Sequence[View],
        given: Sequence[Reference] | None,
        start: Adaptation | None = None,
        earlier: Evidence | None = None,
        n_jobs: int | None = None,
        n_passes: int | None = None,
    ) -> tuple[Adaptation, Material]:
        """Estimate one adaptation of the views' model. Each pass aligns with the last result."""
        current = start
        for _ in range(n_passes or self.n_passes):
            total, skipped = earlier, Material()
            for view in views:
                seen = self._first_sight(view) if current is None else adapted(view, current)
                references = self._references(seen, given, n_jobs)
                for evidence in self._gather(view, seen, references, skipped):
                    total = evidence if total is None else total + evidence
            current = Adaptation() if total is None else self._estimate(views[-1].model, total)
            if not current.kinds:
                break
        return current or Adaptation(), skipped

    def _groups(self, utterances: Sequence[Utterance]) -> dict[Hashable, list[View]]:
        """Return the inner model's views by speaker, or all under None if no speaker counts."""
        pooled = not self.per_speaker or all(u.speaker is None for u in utterances)
        if not pooled and (n_unnamed := sum(u.speaker is None for u in utterances)):
            warnings.warn(
                f"{type(self).__name__} does not adapt to the {n_unnamed} utterances without a "
                "speaker, since others have one. Name theirs, or set per_speaker=False.",
                stacklevel=2,
            )
        groups = defaultdict[Hashable, list[View]](list)
        for view in self._inner._views(utterances):
            if pooled:
                groups[None].append(view)
            for speaker, members in () if pooled else by_speaker(view.utterances):
                if speaker is not None:
                    groups[speaker].append(part_of(view, members))
        return groups

    def _earlier(self, speaker: Hashable) -> Evidence | None:
        return None

    def _learn_speaker(
        self, item: tuple[Hashable, Sequence[View]], given: Any, n_jobs: int | None
    ) -> tuple[Adaptation, Material]:
        speaker, views = item
        start = self.adaptations_.get(speaker)
        return self._learn(views, given, start, self._earlier(speaker), n_jobs)

    def _adapt(self, utterances: Sequence[Utterance], y: Any, quiet: bool) -> None:
        given = None if y is None else self._head().references(y, utterances)
        groups, skipped = self._groups(utterances), Material()
        jobs = self._jobs  # shared out among speakers, or given whole to the only one
        found = list(map_jobs(self._learn_speaker, groups.items(), given, jobs, n_jobs=jobs))
        for _, material in found:
            skipped.include(material)
        self.skipped_ = skipped.skipped if quiet else skipped.report(self)
        self.adaptations_ = self.adaptations_ | dict(
            zip(groups, (a for a, _ in found), strict=True)
        )

    def _set_up(self) -> None:
        """Prepare whatever all speakers share."""

    def fit(self, X: Any, y: Any = None) -> Self:
        """Adapt to each speaker in X, or to X as a whole if no speaker is labelled.

        Parameters
        ----------
        X : sequence of utterances
            What ``estimator`` takes. An unfitted ``estimator`` is first trained on all of it.
        y : sequence, optional
            Labels or transcripts. Without them, the model's own hypotheses are used.

        Returns
        -------
        self
        """
        self._fit(X, y)
        if not any(adaptation.kinds for adaptation in self.adaptations_.values()):
            warnings.warn(
                f"{type(self).__name__} changed nothing: no speaker has enough speech and enough "
                f"different words (min_words={self.min_words}). Give more, or lower the limits.",
                stacklevel=2,
            )
        return self

    def _fit(self, X: Any, y: Any) -> None:
        self._check_parameters()
        utterances = self._start(X, y)
        self._acoustic = self._inner._acoustic
        self.adaptations_ = {}
        try:
            self._set_up()
            self._adapt(utterances, y, quiet=not is_fitted(self.estimator))
        except BaseException:
            del self._acoustic
            raise

    def _by_speaker(self, view: View) -> Iterator[tuple[View, Hashable]]:
        """Part a view by speaker. Those who get nothing of their own stay together, as None."""
        rest = []
        for speaker, members in by_speaker(view.utterances):
            is_new = speaker not in self.adaptations_
            if speaker is None or (is_new and not self.adapt_unseen):
                rest += members
            else:
                yield part_of(view, members), speaker
        if rest:
            yield part_of(view, rest), None

    def _changes(self, item: tuple[View, Hashable], n_jobs: int | None) -> list[Adaptation]:
        """Return what to apply for a speaker: what is stored, then what a new one's speech says."""
        view, speaker = item
        stored = self.adaptations_.get(speaker) or self.adaptations_.get(None) or Adaptation()
        if speaker is None or speaker in self.adaptations_:
            return [stored]
        return [stored, self._learn([adapted(view, stored)], None, n_jobs=n_jobs)[0]]

    def _views(self, utterances: Sequence[Utterance]) -> Iterable[View]:
        # A few speakers at a time: each has a model of their own while they are decoded.
        items = (item for view in self._inner._views(utterances) for item in self._by_speaker(view))
        batches = iter(lambda: list(itertools.islice(items, _SPEAKERS_AT_ONCE)), [])
        for batch in batches:
            changes = list(map_jobs(self._changes, batch, self._jobs, n_jobs=self._jobs))
            for (view, _), own in zip(batch, changes, strict=True):
                yield functools.reduce(adapted, own, view)
