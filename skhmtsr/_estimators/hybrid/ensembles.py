"""Train a hybrid's networks, join them, and judge them by the speech that they were spared."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from skhmtsr._acoustic.ensemble import Ensemble, TunedNetwork
from skhmtsr._acoustic.model import AcousticModel
from skhmtsr._core.parallel import map_jobs
from skhmtsr._data.memory import cached
from skhmtsr._decoding.calibration import calibration
from skhmtsr._decoding.keyword_scores import keyword_calibration
from skhmtsr._decoding.supervision import Supervision
from skhmtsr._decoding.tuning import HeldOut, tuned_weights
from skhmtsr._estimators.base.fitted import FittedModel
from skhmtsr._training.hybrid import OutputLayout, merged, train_member
from skhmtsr._training.network import Examples, NetworkConfig, TrainedNetwork

# How a word's log odds of being right changed from the folds to development speakers. The final
# model has more speech and more networks; but recognised transcripts come from a model that was
# trained on the folds, and give them away.
_SHIFT, _SHIFT_IF_SELF_TRAINED = 0.2, -0.3
# What is estimated from the bottleneck needs only some speech. Tuned blocks are slow to run.
_SAMPLE_FRAMES, _TUNED_SAMPLE_FRAMES = 45_000, 10_000
_TUNED_SHARE = 0.5  # of the logits; the frozen networks have the rest

Tuned = tuple[TunedNetwork, TrainedNetwork]


@dataclass(frozen=True, eq=False)
class AlignedSpeech:
    """The training speech with a pdf for each frame, and what is built from it."""

    root: FittedModel  # has the vocabulary
    data: Supervision
    examples: Examples  # with all the features
    layout: OutputLayout
    columns: slice  # the features that the frozen networks read

    def in_columns(self, columns: slice) -> Examples:
        """Return the examples with some of their features, which are not copied."""
        return self.examples._replace(features=[x[:, columns] for x in self.examples.features])

    def train(
        self,
        folds: Sequence[Sequence[int]],
        config: NetworkConfig,
        memory: Any,
        n_jobs: int | None,
        verbose: int,
    ) -> list[TrainedNetwork]:
        """Train a network on everything, and then one without each fold."""
        examples = self.in_columns(self.columns)
        jobs = [
            (examples.without(fold), replace(config, seed=config.seed + i))
            for i, fold in enumerate([(), *folds])
        ]
        train = partial(cached, memory, train_member, verbose=verbose)
        return list(map_jobs(train, jobs, self.layout.targets, n_jobs=n_jobs))

    def assembled(
        self, members: Sequence[TrainedNetwork], tuned: Tuned | None = None
    ) -> tuple[Ensemble, AcousticModel]:
        """Return networks as one, and the acoustic model that scores its features."""
        sample = self.examples.sample(_SAMPLE_FRAMES if tuned is None else _TUNED_SAMPLE_FRAMES)
        inputs = [[x[:, self.columns] for x in sample.features]] * len(members)
        n_frozen, shares = len(members), [(1 - _TUNED_SHARE) / len(members)] * len(members)
        if tuned is not None:
            inputs.append([tuned[0].encoded(x[:, : tuned[0].width]) for x in sample.features])
            members, shares = [*members, tuned[1]], [*shares, _TUNED_SHARE]
        networks, output, features = merged(members, shares, inputs)
        on_blocks = None if tuned is None else replace(tuned[0], network=networks[-1])
        n_inputs = sample.features[0].shape[1]
        ensemble = Ensemble(tuple(networks[:n_frozen]), n_inputs, self.columns.start, on_blocks)
        return ensemble, self.layout.acoustic_model(output, features, sample.labels)

    def trial(
        self, fold: Sequence[int], member: TrainedNetwork, tuned: Tuned | None = None
    ) -> HeldOut:
        """Return a fold as it is decoded by networks, and a vocabulary, that have not seen it."""
        ensemble, model = self.assembled([member], tuned)
        references = [self.data.references[i] for i in fold]
        unseen = [
            replace(self.data.utterances[i], data=ensemble.features(self.examples.features[i]))
            for i in fold
        ]
        return HeldOut(self.root.without_sentences(references).head, model, unseen, references)

    def calibrated(self, model: AcousticModel, trials: Sequence[HeldOut]) -> AcousticModel:
        """Give a model the weights of some trials, and the calibration that they show."""
        if not trials:
            return model
        is_self_trained = any(each.confidence is not None for each in self.data.references)
        with quietly():
            weights = calibration(trials, _SHIFT_IF_SELF_TRAINED if is_self_trained else _SHIFT)
            keywords = keyword_calibration(trials)
        tuned = trials[0].model.tuned
        return replace(model, tuned=tuned, calibration=weights, keyword_calibration=keywords)


def quietly() -> warnings.catch_warnings:  # type: ignore[type-arg]
    """Hide a fold's warnings, which repeat those of the whole vocabulary or are false."""
    return warnings.catch_warnings(action="ignore", category=UserWarning)


def with_best_weights(trials: Sequence[HeldOut]) -> list[HeldOut]:
    """Return trials with the search's weights that suit them all."""
    with quietly():
        tuned = tuned_weights(trials) if trials else None
    return [trial._replace(model=replace(trial.model, tuned=tuned)) for trial in trials]
