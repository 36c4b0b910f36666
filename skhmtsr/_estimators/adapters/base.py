"""The loop that every per-speaker adapter runs: recognise, align, gather statistics, estimate."""

import math
import warnings
from collections import defaultdict
from collections.abc import Collection, Hashable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from skhmtsr._acoustic.emissions.base import Posteriors
from skhmtsr._acoustic.model import AcousticModel
from skhmtsr._acoustic.units import N_SILENT
from skhmtsr._core.jit import Array
from skhmtsr._core.parallel import map_jobs, split_by_size
from skhmtsr._core.params import check_choice, check_int
from skhmtsr._data.items import by_speaker
from skhmtsr._data.utterance import Utterance
from skhmtsr._decoding.batch import Batch
from skhmtsr._decoding.supervision import Reference, Supervision
from skhmtsr._estimators.base.model import check_weights, is_gaussian
from skhmtsr._estimators.base.stage import Stage
from skhmtsr._training.adaptation.base import Adaptation, SpeakerStatistics
from skhmtsr._training.corpus import SHARD_FRAMES

_ENOUGH_OF_VOCABULARY = 0.8


def is_broad(words: Collection[str], min_words: int, n_known: int) -> bool:
    """Tell whether enough different words were spoken to speak for the others too."""
    return len(words) >= min(min_words, math.ceil(_ENOUGH_OF_VOCABULARY * n_known))


class Aligned(NamedTuple):
    """Frames with their states, ready to be turned into statistics."""

    model: AcousticModel  # as adapted so far
    adapted: Array  # the frames as that model takes them
    raw: Array  # the frames as they came
    shares: Posteriors


class Targets(NamedTuple):
    """What is known of the utterances of X, by position."""

    references: Sequence[Reference] | None = None  # without them, the model's own hypotheses
    weights: Array | None = None


class Learnt(NamedTuple):
    """An adaptation, what it was estimated from, and the tally of utterances used and skipped."""

    adaptation: Adaptation
    statistics: SpeakerStatistics | None
    tally: Supervision


Collected = tuple[SpeakerStatistics | None, Supervision]  # with the tally of utterances


class LiveSpeaker:
    """A speaker label that remembers: each adapter goes on from what it last learnt under it."""

    def __init__(self, seconds: float) -> None:
        self.seconds = seconds  # of earlier speech that count
        self.learns = False
        self.learnt: dict[Adapter, Learnt] = {}

    def knows(self, adapter: "Adapter") -> bool:
        """Tell whether an adapter has changed anything yet."""
        return adapter in self.learnt and bool(self.learnt[adapter].adaptation.kinds)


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
        return aligned.model.emissions.accumulate(aligned.adapted, aligned.shares)

    def _estimate(self, model: AcousticModel, stats: SpeakerStatistics) -> Adaptation:
        raise NotImplementedError

    def _check_parameters(self) -> None:
        check_int(self, "n_passes", 1)
        check_int(self, "min_words", 0)
        for name in ("confidence_weighting", "adapt_unseen", "per_speaker"):
            check_choice(self, name, True, False)
        for inner in self._chain():
            if getattr(inner, "emission", "gaussian") != "gaussian" or not is_gaussian(inner):
                raise self._refuse(inner, "its states are not mixtures of diagonal Gaussians")

    def _start_state(self) -> Any:
        head = self._head()  # its forced alignment uses these search settings
        return super()._start_state(), head.duration_weight, head.exact_durations

    def _is_broad(self, stats: SpeakerStatistics) -> bool:
        return is_broad(stats.words, self.min_words, self._head().n_words)

    def _frame_weights(self, data: Supervision) -> Array:
        """Weigh each frame by its utterance and, if its word was recognised, by the confidence."""
        parts = []
        for reference, frames, weight in zip(
            data.references, data.features, data.weights, strict=True
        ):
            if self.confidence_weighting and reference.confidence is not None:
                weight = weight * reference.confidence  # type: ignore[assignment]
            parts.append(np.broadcast_to(weight, len(frames)))
        return np.concatenate(parts)

    def _gather(
        self,
        batch: Batch,
        adapted: Batch,
        references: Sequence[Reference],
        weights: Array | None,
        tally: Supervision,
    ) -> Iterator[SpeakerStatistics]:
        """Align the ``adapted`` form of a batch, a shard at a time."""
        head, model = self._head(), adapted.model
        counts = None if weights is None else weights[list(batch.positions)]
        for part in split_by_size((len(u.data) for u in adapted.utterances), SHARD_FRAMES):
            data = head.supervision(
                model, adapted.utterances, references, counts, order=part, names=batch.positions
            )
            tally.include(data)
            if not (paths := head.paths(model, data)):
                continue
            shares = self._frame_weights(data)
            pdf = np.concatenate([path.pdf for path in paths])
            shares *= np.where(model.tying.pdf_unit[pdf] < N_SILENT, self._silence_weight, 1.0)
            taken = np.concatenate([path.transition for path in paths])
            n_transitions = len(model.units.log_transitions)
            raw = map(
                head.fitted_frames,
                (batch.utterances[i].data for i in data.positions),
                data.trellises,
            )
            posteriors = Posteriors.from_labels(np.where(shares > 0, pdf, -1), shares)
            aligned = Aligned(
                model, np.concatenate(data.features), np.concatenate(list(raw)), posteriors
            )
            yield SpeakerStatistics(
                self._statistics(aligned),
                np.bincount(taken % n_transitions, shares, n_transitions),
                float(shares.sum()),
                frozenset(str(word).casefold() for r in data.references for word in r.words),
            )

    def _unadapted_batch(self, batch: Batch) -> Batch:
        """Return how a speaker is seen before anything is known about them."""
        return batch

    def _collect(
        self,
        batches: Sequence[Batch],
        targets: Targets,
        current: Adaptation | None = None,
        total: SpeakerStatistics | None = None,
        n_jobs: int | None = None,
    ) -> Collected:
        """Align one speaker's batches under an adaptation, and add their statistics to a total."""
        tally = Supervision()
        for batch in map(Batch.ready, batches):
            adapted = self._unadapted_batch(batch) if current is None else batch.adapted(current)
            adapted = adapted.ready()
            references = self._references(adapted, targets.references, n_jobs)
            for statistics in self._gather(batch, adapted, references, targets.weights, tally):
                total = statistics if total is None else total + statistics
        return total, tally

    def _learn(
        self,
        batches: Sequence[Batch],
        targets: Targets,
        start: Adaptation | None = None,
        earlier: SpeakerStatistics | None = None,
        n_jobs: int | None = None,
        n_passes: int | None = None,
        first: Collected | None = None,
    ) -> Learnt:
        """Estimate one adaptation of the batches' model. Each pass aligns with the last result.

        ``first`` is what the first pass would collect, if that is known.
        """
        current, batches = start, [batch.ready() for batch in batches]
        for _ in range(n_passes or self.n_passes):
            total, tally = first or self._collect(batches, targets, current, earlier, n_jobs)
            current = Adaptation() if total is None else self._estimate(batches[-1].model, total)
            first = None
            if not current.kinds:
                break
        return Learnt(current or Adaptation(), total, tally)

    def _groups(self, utterances: Sequence[Utterance]) -> dict[Hashable, list[Batch]]:
        """Return the inner model's batches by speaker, or all under None if no speaker counts."""
        pooled = not self.per_speaker or all(u.speaker is None for u in utterances)
        if not pooled and (n_unnamed := sum(u.speaker is None for u in utterances)):
            warnings.warn(
                f"{type(self).__name__} does not adapt to the {n_unnamed} utterances without a "
                "speaker, since others have one. Name theirs, or set per_speaker=False.",
                stacklevel=2,
            )
        groups = defaultdict[Hashable, list[Batch]](list)
        for batch in self._inner.adapt(utterances):
            if pooled:
                groups[None].append(batch)
            for speaker, members in () if pooled else by_speaker(batch.utterances):
                if speaker is not None:
                    groups[speaker].append(batch.part(members))
        return groups

    def _earlier(self, speaker: Hashable) -> SpeakerStatistics | None:
        return None

    def _learn_speaker(
        self,
        item: tuple[Hashable, Sequence[Batch], Collected | None],
        targets: Targets,
        n_jobs: int | None,
    ) -> Learnt:
        speaker, batches, first = item
        start = self.adaptations_.get(speaker)
        return self._learn(batches, targets, start, self._earlier(speaker), n_jobs, first=first)

    def _collect_each(self, speakers: list[list[Batch]], targets: Targets) -> list[Collected]:
        return list(map_jobs(self._collect, speakers, targets, n_jobs=self._jobs))

    def _update(
        self, utterances: list[Utterance], y: Any, sample_weight: Any, first: bool = False
    ) -> None:
        given = None if y is None else self._head().references(y, utterances)
        targets = Targets(given, check_weights(sample_weight, len(utterances)))
        groups, skipped = self._groups(utterances), Supervision()
        jobs = self._jobs  # shared out among speakers, or given whole to the only one
        collected: Sequence[Collected | None] = [None] * len(groups)
        if first and given is not None:  # neither decoding nor an estimate has a part in these
            collected = self._cached(self._collect_each, list(groups.values()), targets)
        items = zip(groups, groups.values(), collected, strict=True)
        results = list(map_jobs(self._learn_speaker, items, targets, jobs, n_jobs=jobs))
        for learnt in results:
            skipped.include(learnt.tally)
        self._keep_skipped(skipped, first)
        self.adaptations_ = self.adaptations_ | dict(
            zip(groups, (learnt.adaptation for learnt in results), strict=True)
        )

    def _set_up(self) -> None:
        """Prepare whatever all speakers share."""

    def _fit(self, X: Any, y: Any, sample_weight: Any) -> None:
        utterances = self._start(X, y, sample_weight)
        self._acoustic, self.adaptations_ = self._inner.acoustic, {}
        self._set_up()
        self._update(utterances, y, sample_weight, first=True)

    def _warn_if_unchanged(self) -> None:
        if self._adapts_model and not any(each.kinds for each in self.adaptations_.values()):
            warnings.warn(
                f"{type(self).__name__} changed nothing: no speaker has enough speech and enough "
                f"different words (min_words={self.min_words}). Give more, or lower the limits.",
                stacklevel=3,
            )

    def _by_speaker(self, batch: Batch) -> Iterator[tuple[Batch, Hashable]]:
        """Part a batch by speaker. Those who get nothing of their own stay together, as None."""
        rest = []
        for speaker, members in by_speaker(batch.utterances):
            is_new = speaker not in self.adaptations_
            if speaker is None or (is_new and not self.adapt_unseen):
                rest += members
            else:
                yield batch.part(members), speaker
        if rest:
            yield batch.part(rest), None

    def _adapted(self, item: tuple[Batch, Hashable], n_jobs: int | None) -> Batch:
        """Apply what is stored for a speaker and then, for a new one, what their speech says."""
        batch, speaker = item
        stored = self.adaptations_.get(speaker) or self.adaptations_.get(None)
        batch = batch if stored is None else batch.adapted(stored)
        if speaker is None or speaker in self.adaptations_:
            return batch
        if isinstance(speaker, LiveSpeaker):
            return batch.adapted(self._follow(batch, speaker))
        return batch.adapted(self._learn([batch], Targets(), n_jobs=n_jobs).adaptation)

    def _follow(self, batch: Batch, speaker: LiveSpeaker) -> Adaptation:
        """Return a live speaker's adaptation, after learning from the batch if it is time to."""
        last = speaker.learnt.get(self, Learnt(Adaptation(), None, Supervision()))
        if speaker.learns:
            start = last.adaptation if speaker.knows(self) else None
            n_frames = speaker.seconds * batch.model.frame_rate
            earlier = last.statistics and last.statistics.at_most(n_frames)
            last = speaker.learnt[self] = self._learn([batch], Targets(), start, earlier)
        return last.adaptation

    def _adapt_to(self, utterances: Sequence[Utterance]) -> list[Batch]:
        batches = self._inner.adapt(utterances)
        speakers = [item for batch in batches for item in self._by_speaker(batch)]
        return list(map_jobs(self._adapted, speakers, self._jobs, n_jobs=self._jobs))
