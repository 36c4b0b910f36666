"""Tied triphones."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from skhmtsr._acoustic.model import AcousticModel
from skhmtsr._acoustic.units import N_SILENT, SILENCE
from skhmtsr._core.jit import Array
from skhmtsr._core.params import check_choice, check_int, check_real
from skhmtsr._core.stored import stored
from skhmtsr._data.utterance import Utterance
from skhmtsr._decoding.supervision import Supervision
from skhmtsr._decoding.word_head import language_of
from skhmtsr._estimators.base.fitted import unwrap
from skhmtsr._estimators.base.model import can_be_tied
from skhmtsr._estimators.base.pipelines import last_step
from skhmtsr._estimators.base.stage import Stage
from skhmtsr._estimators.phones.calibrating import calibrated
from skhmtsr._estimators.phones.confusions import count_confusions
from skhmtsr._estimators.phones.inventory import unit_languages, units_of
from skhmtsr._estimators.phones.monophones import SETTLING_PASSES, with_phone_durations
from skhmtsr._estimators.phones.retying import Retying, cluster_tables, frequent_triphones
from skhmtsr._training.clustering import similarity as sim
from skhmtsr._training.clustering.contexts import (
    CENTRE,
    LEFT,
    RIGHT,
    Contexts,
    context_sums,
    criterion_for,
    find_contexts,
)
from skhmtsr._training.clustering.tree import PLACE_NAMES, Forest, Limits, find_questions
from skhmtsr._training.corpus import Corpus
from skhmtsr._training.em import Trainer
from skhmtsr._training.expectation import align
from skhmtsr._training.seeding import N_SILENT_PDFS


@stored("TriphoneClusterer")
@dataclass(repr=False, eq=False)
class TriphoneClusterer(Stage):
    """Give phones models that depend on their neighbours, tied so that each has enough data.

    The triphones of a phone share its transitions. Search settings are those of ``estimator``.

    Parameters
    ----------
    estimator : PhoneHMM, or a stage or Pipeline that ends in one
        Aligns the training data. It is trained first unless it is already fitted.
    method : {"tree", "backoff", "similarity"}, default="tree"
        Tie states by decision trees; give frequent triphones models of their own and the rest
        their centre phone's; or merge whole triphones whose phones the recogniser confuses.
    n_mix : int, default=8
        The most components in a tied state.
    frames_per_component : float, default=25.0
        A state gets at most one component for this many frames.
    n_iter : int, default=4
        The most Baum-Welch passes at full size.
    cross_word : bool, default=True
        Whether context reaches across word boundaries, in training and decoding.
    share_centre : bool, default=False
        Whether all triphones of a phone have the same centre state.
    n_leaves : int or "auto", optional
        Trees: the most tied states in all. There is always one for each state of each phone.
        "auto" suits a network: 250 up to 45,000 frames, and 435 for four times as many.
    min_occupancy : float, default=100.0
        Trees: the fewest frames in a leaf.
    min_gain : float or "mdl", default="mdl"
        Trees: the least log-likelihood gain of a split. "mdl" is the description length of one
        more state, n_features * log(n_frames).
    questions : iterable of phone sets, or dict of them, optional
        Trees: the classes to ask about, beside single phones. By default they are found by
        clustering the phones.
    min_count : int, default=20
        Back-off and similarity: a triphone spoken fewer times than this is rare.
    weights : (float, float, float), default=(2, 1, 2)
        Similarity: the weights L, C and R of the left, centre and right phones.
    threshold : float, default=0.65
        Similarity: T, the least mean similarity within a cluster, from 0 to 1 (the weighted sum
        is divided by L + C + R).
    phone_threshold : float, default=0.4
        Similarity: how alike phones of different languages must be to form a poly-phoneme.
    calibrate : bool, default=False
        Make each word's confidence its probability of being right. A few minutes of the training
        speech are decoded for that, by a model estimated again without them.
    memory : path or joblib.Memory, optional
        As in :class:`LeftRightGMMHMM`.
    n_jobs : int, optional
        By default, the estimator's.
    verbose : int, default=0
        Show a progress bar.

    Attributes
    ----------
    estimator_ : estimator
        The fitted starting point. Its search settings are the ones in use.
    n_tied_states_ : int
        The number of distinct states, silence included.
    trees_ : dict
        Trees: the root node for each (phone, state). See ``export_text``.
    clusters_ : list of list of (str, str, str)
        Back-off and similarity: the frequent triphones that share each model.
    n_models_ : int
        Back-off and similarity: the number of clusters.
    compression_rate_ : float
        Back-off and similarity: the share of the frequent triphones' models that merging removed.
    confusions_, similarity_ : ndarray of shape (n_phones + 1, n_phones + 1)
        Similarity: frames by phone spoken and phone recognised, and the Houtgast similarity of the
        rows once each sums to 1. Silence comes first, then ``estimator_.phones_``.
    polyphonemes_ : list of tuple of str
        Similarity: the groups of phones whose triphones may merge.
    history_, skipped_
        As in :class:`LeftRightGMMHMM`.

    Notes
    -----
    A tree's node with N frames of D features and the diagonal covariance S has the log-likelihood
    -N (log((2π)^D det S) + D) / 2. The default ``min_gain`` is a state's description length, D
    times the logarithm of the number of training frames. An unseen triphone gets the leaves that
    its answers lead to, and a pause counts as silence in a context.

    Tying by similarity is Imperl's algorithm, and ties whole triphones within and across languages.
    Each language's phone loop recognises a sample of the speech. Houtgast's similarity of two
    phones is the overlap of their confusions, from 0 to 1. Phones of different languages that reach
    ``phone_threshold`` form a poly-phoneme. Two triphones' similarity is the mean of those of their
    left, centre and right phones under ``weights``. Frequent triphones whose centres share a
    poly-phoneme are joined by average linkage down to ``threshold``, which here runs from 0 to 1
    and in the paper counts frames. A rare or unseen triphone joins the cluster most like it, or
    else uses its centre phone's model, so give the triphones about as many components as the
    monophones have.
    """

    estimator: Any
    method: str = "tree"
    _: KW_ONLY
    n_mix: int = 8
    frames_per_component: float = 25.0
    n_iter: int = 4
    cross_word: bool = True
    share_centre: bool = False
    n_leaves: int | str | None = None
    min_occupancy: float = 100.0
    min_gain: float | str = "mdl"
    questions: Iterable[Iterable[str]] | Mapping[str, Iterable[str]] | None = None
    min_count: int = 20
    weights: Sequence[float] = (2, 1, 2)
    threshold: float = 0.65
    phone_threshold: float = 0.4
    calibrate: bool = False
    memory: Any = None
    n_jobs: int | None = None
    verbose: int = 0

    @property
    def _ignored_in_training(self) -> set[str]:
        return super()._ignored_in_training | {"calibrate"}

    def _check_parameters(self) -> None:
        check_choice(self, "method", "tree", "backoff", "similarity")
        for name in ("cross_word", "share_centre", "calibrate"):
            check_choice(self, name, True, False)
        for name, low in (("n_mix", 1), ("n_iter", 0), ("min_count", 1)):
            check_int(self, name, low)
        for name in ("min_occupancy", "threshold", "phone_threshold"):
            check_real(self, name, 0)
        check_real(self, "frames_per_component", 1)
        check_int(self, "n_leaves", 1, also=(None, "auto"))
        check_real(self, "min_gain", 0, also=("mdl",))
        weights = np.asarray(self.weights)
        is_triple = weights.shape == (3,) and weights.dtype.kind in "iuf"
        if not (is_triple and weights.min() >= 0 and 0 < weights.sum() < np.inf):
            raise ValueError(
                f"weights must be three numbers L, C, R from 0 up, got {self.weights!r}."
            )
        self._refuse_adapters()
        if not self._has_phones:
            raise self._refuse(
                last_step(self.estimator), "whole-word models have no phones. Use PhoneHMM"
            )
        for inner in self._chain():
            if not can_be_tied(inner):
                raise self._refuse(inner, f"put {type(inner).__name__} outside")

    def _fit(self, X: Any, y: Any, sample_weight: Any) -> None:
        utterances = self._start(X, y, sample_weight)
        data = self._paired(utterances, y, sample_weight)
        model, labels = self._cached(self._train, data)
        self._acoustic = with_phone_durations(self._root, model, data, self._jobs)
        if self.calibrate:
            self._acoustic = calibrated(unwrap(self), utterances, data, labels)

    def _train(self, data: Supervision) -> tuple[AcousticModel, list[Array]]:
        """Return the tied model, and each frame's pdf on the alignment that it started from."""
        old, corpus = self._inner.acoustic, data.corpus(self._jobs)
        contexts = find_contexts(align(old, corpus, data.trellises), old.units, self.cross_word)
        if self.method == "tree":
            tables = self._tree_tables(old, contexts, corpus)
        else:
            tables = self._cluster_tables(old, contexts, data.utterances)
        retying = Retying.of(old, tables, self.cross_word)
        model = retying.first_model(contexts, corpus)
        with Trainer(corpus, type(self).__name__, self.verbose) as trainer:
            trainer.use(self._head().supervision(model, data.utterances, data.references).trellises)
            model = trainer.run(model, SETTLING_PASSES, "tied")
            model = trainer.grow(model, self.n_mix, self.frames_per_component)
            model = trainer.run(model, self.n_iter, "baum-welch", tol=self._root.tol)
        if self.method != "tree" and not old.tying.uses_context:
            # The centre phones saw only the rare triphones' frames here; before, they saw all.
            plain = slice(N_SILENT_PDFS, int(old.units.n_states.sum()) - 1)
            model = retying.with_old_pdfs(model, plain)
        self.history_, self.n_tied_states_ = trainer.history, model.emissions.n_pdfs
        return model, retying.labels(contexts)

    def _units_of(self, phone: str) -> set[int]:
        """Return the units that a phone symbol, or the name of a unit, stands for."""
        silent = self._inner.acoustic.units.names[:N_SILENT]
        speech = {N_SILENT + unit for unit in units_of(self._root.phone_models_, phone)}
        return {silent.index(phone)} if phone in silent else speech

    def _given_questions(self, n_units: int) -> dict[int, Any]:
        classes: Any = self.questions
        classes = classes.values() if isinstance(classes, Mapping) else classes
        split = [members.split() if isinstance(members, str) else members for members in classes]
        sets = [units for members in split if (units := set().union(*map(self._units_of, members)))]
        if split and not sets:
            raise ValueError(f"questions names none of the model's phones: {self._root.phones_}.")
        sets += [{unit} for unit in range(n_units)]
        return {LEFT: sets, RIGHT: sets}

    def _tree_tables(self, old: AcousticModel, contexts: Contexts, corpus: Corpus) -> list[Array]:
        criterion = criterion_for(old.emissions)
        sums = context_sums(contexts, corpus, criterion)
        if self.questions is None:
            questions = find_questions(contexts.rows, sums, old.units, criterion)
        else:
            questions = self._given_questions(len(old.units))
        gain: Any = self.min_gain
        gain = criterion.description_length(corpus.n_frames) if gain == "mdl" else gain
        most: Any = self.n_leaves or np.inf
        most = round(250 * max(corpus.n_frames / 45_000, 1) ** 0.4) if most == "auto" else most
        limits = Limits(self.min_occupancy, gain, most)
        forest = Forest(contexts.rows, sums, old.units, criterion, questions, limits)
        forest.grow(N_SILENT_PDFS, self.share_centre)
        self.trees_ = {(old.units.names[u], k): root for (u, k), root in forest.roots.items()}
        return forest.tables(N_SILENT_PDFS)

    def _phone_similarity(
        self, old: AcousticModel, contexts: Contexts, utterances: Sequence[Utterance]
    ) -> Array:
        centre = contexts.rows[:, CENTRE]
        spoken = contexts.frame_labels(np.where(centre < N_SILENT, SILENCE, centre))
        head, model = self._inner.phone_loop()
        counts = count_confusions(head, model, utterances, spoken, len(old.units), self._jobs)
        similarity = sim.houtgast(counts / np.maximum(counts.sum(axis=1, keepdims=True), 1))
        np.fill_diagonal(similarity, 1.0)
        shown = np.ix_(*[[SILENCE, *range(N_SILENT, len(old.units))]] * 2)
        self.confusions_, self.similarity_ = counts[shown], similarity[shown]
        return similarity

    def _cluster_tables(
        self, old: AcousticModel, contexts: Contexts, utterances: Sequence[Utterance]
    ) -> list[Array]:
        names = np.array(old.units.names, dtype=object)
        triphones = frequent_triphones(contexts, self.min_count)
        labels: Array = np.arange(len(triphones))
        others = None
        if self.method == "similarity":
            likeness = self._phone_similarity(old, contexts, utterances)
            languages: list[set[str | None]] = [set()] * N_SILENT
            languages += unit_languages(self._root.phone_models_)
            group = sim.group_across_languages(likeness, languages, self.phone_threshold)
            self.polyphonemes_ = [tuple(names[group == g]) for g in np.unique(group[N_SILENT:])]
            weights = np.divide(self.weights, np.sum(self.weights))
            labels = sim.cluster_triphones(triphones, likeness, group, weights, self.threshold)

            def others(unit: int) -> Array:
                near = group[triphones[:, 1]] == group[unit]
                known = triphones[near], labels[near]
                return sim.nearest_clusters(unit, *known, likeness, weights, self.threshold)

        self.n_models_ = len(np.unique(labels))
        self.clusters_: list[list[Any]] = [[] for _ in range(self.n_models_)]
        for label, triphone in zip(labels, names[triphones], strict=True):
            self.clusters_[label].append(tuple(triphone))
        self.compression_rate_ = 1 - self.n_models_ / len(labels) if len(labels) else 0.0
        n_states = int(old.units.n_states[-1])
        return cluster_tables(len(names), n_states, triphones, labels, self.share_centre, others)

    def language_identification_rate(self, X: Any) -> float:
        """Return the share of utterances whose own language scores best, of all the model's.

        Parameters
        ----------
        X : sequence of Utterance
            What ``fit`` takes, with ``language`` set.

        Returns
        -------
        float
        """
        utterances, model = self._prepare(X), unwrap(self).copy(identify_language=True)
        known = self._root.phone_models_
        spoken = [language_of(utterance, i, known) for i, utterance in enumerate(utterances)]
        hypotheses = model.search(model.adapt(utterances), n_best=0)
        return float(
            np.mean([h.language == name for h, name in zip(hypotheses, spoken, strict=True)])
        )

    def tied_states(
        self, left: str | None, centre: str, right: str | None, place: str = "inside"
    ) -> tuple[int, ...]:
        """Return the numbers of the tied states of a triphone, seen in training or not.

        Parameters
        ----------
        left, centre, right : str
            Names from ``estimator_.phones_``. None is silence, or the edge of the word when
            ``cross_word`` is False.
        place : {"inside", "first", "last", "alone"}, default="inside"
            Where the centre phone stands in its word, which trees may ask.

        Returns
        -------
        tuple of int
            One for each state of the phone.
        """
        check_is_fitted(self)
        names, tying = self._acoustic.units.names, self._acoustic.tying
        places = {name: number for number, name in PLACE_NAMES.items()}
        phones = [names[SILENCE] if phone is None else phone for phone in (left, centre, right)]
        for value, known in [(place, places), *((phone, names) for phone in phones)]:
            if value not in known:
                raise ValueError(f"{value!r} is not one of {list(known)}.")
        hmm = tying.hmm[(places[place], *map(names.index, phones))]
        return tuple(tying.states(np.array([hmm])).tolist())

    def export_text(self, phone: str | None = None) -> str:
        """Describe the trees, or the clusters, as text.

        Parameters
        ----------
        phone : str, optional
            Only those of this centre phone.

        Returns
        -------
        str
        """
        check_is_fitted(self)
        if self.method != "tree":
            shown = (c for c in self.clusters_ if phone is None or any(t[1] == phone for t in c))
            return "\n".join(" ".join("{}-{}+{}".format(*t) for t in cluster) for cluster in shown)
        roots = [(key, root) for key, root in self.trees_.items() if phone in (None, key[0])]
        return "\n".join("\n".join([f"{p}/{k}", *root.lines("  ")]) for (p, k), root in roots)
