"""The transformer from audio to a pretrained network's hidden layer."""

import copy
import os
from collections.abc import Sequence
from numbers import Integral
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags

from skhmtsr._audio.files import is_path
from skhmtsr._core.jit import Array
from skhmtsr._core.params import check_choice, check_int, check_real
from skhmtsr._core.stored import Cache, stored
from skhmtsr._data.items import as_collection, object_array
from skhmtsr._data.waveforms import as_utterance, audio_items, is_bare
from skhmtsr._features.composition import check_next_step
from skhmtsr._features.encoder import hub
from skhmtsr._features.encoder.cache import DiskCache
from skhmtsr._features.encoder.checkpoint import WhisperCheckpoint
from skhmtsr._features.encoder.context import AttentionContext
from skhmtsr._features.encoder.encoding import Caches, Encoding, Job, default_jobs, make_context
from skhmtsr._features.encoder.loading import LAYER_NAMES, Layers, load, load_checkpoint
from skhmtsr._features.encoder.networks import EncoderNetwork, Settings
from skhmtsr._features.encoder.whisper import Whisper
from skhmtsr._features.extractors import labelled_frames
from skhmtsr._features.voiceprints import Voices, learn_voices

PRECISIONS = ("float32", "int8")


@stored("PretrainedEncoder")
class PretrainedEncoder(TransformerMixin, BaseEstimator, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """Turn audio into a hidden layer of a frozen pretrained network.

    Whisper on the CPU needs the extra ``whisper``; other networks and devices need ``encoder``.
    The network is downloaded on first use. Layers above the one wanted are not run, and no code
    that comes with a network is. A saved model holds the network's name, revision and
    fingerprint, but not its weights.

    An utterance's features depend on its own audio and on ``context_``, never on the rest of the
    call. So use one fitted encoder for both the training speech and the new speech.

    Parameters
    ----------
    model : str or path, default="openai/whisper-base"
        A name on the Hugging Face hub, or a folder: a Whisper model, w2v-BERT 2.0, or one of the
        wav2vec2 family (XLS-R, MMS, HuBERT, WavLM). After ``fit`` it can be set to another place
        that holds the same weights.
    layer : int, sequence of int, "auto", "pair" or "tunable", default="auto"
        The layer whose output is taken, counted from 1; several are joined side by side. "auto"
        is two thirds of the way up. "pair" adds the next layer, or for w2v-BERT the one two
        below. "tunable" adds to the pair the layer from which fine-tuning starts.
    device : str, default="cpu"
        Where the network runs. Any other than "cpu" is a device of torch, such as "cuda".
    sample_rate : int, optional
        The rate in Hz of bare arrays, which are refused without it.
    cache_size : float, default=512.0
        Megabytes of memory for the speech encoded last, which all the encoders of a process
        share, so that a grid search encodes each utterance once. Segments of longer recordings
        are kept only by ``fit_transform``. 0 neither uses nor fills this cache.
    verbose : int, default=0
        Show a progress bar.
    cache_dir : str or path, optional
        A folder in which encoded speech is kept, by its content. Processes can share it.
    cache_limit : float, default=5000.0
        The most megabytes in ``cache_dir``. What was used longest ago is dropped first.
    n_jobs : int, optional
        The number of joblib's jobs, which changes no result. By default every core is used,
        unless ``OMP_NUM_THREADS`` or ``joblib.parallel_config`` says otherwise.
    precision : {"float32", "int8"}, default="float32"
        "int8" runs Whisper with eight-bit products on the CPU: faster, with a few more errors.
        It takes effect in ``fit``.
    context : "speech", "silence" or another encoder's ``context_``, default="speech"
        What a short clip attends to in place of the rest of Whisper's 30-second window. "speech"
        is a summary of the first 30 seconds in X, where a segment stands for its whole recording;
        with less audio it is "silence", which makes more errors. If ``cache_dir`` knows of an
        earlier ``fit`` whose 30 seconds are all in X, those are taken again, so that its encoded
        speech stays valid. Other networks need no context.

    Attributes
    ----------
    layers_ : tuple of int
        The layers taken.
    revision_ : str or None
        The hub's commit of the network; None for a folder.
    fingerprint_ : str
        A SHA-256 digest of the weights that are used. ``transform`` refuses any others.
    precision_ : str
        The precision at the time of ``fit``, which ``transform`` keeps to.
    context_ : object or None
        Cluster centres of attention's keys and values in that window.
    frame_rate_ : float
        Frames per second: 50 for the usual networks.
    front_end_ : str
        A description of the features, also put on each output Utterance.
    voices_ : object or None
        What ``transcribe`` knows the training speakers by; their labels are in ``voices_.names``.
    licence_ : str
        The network's origin and licence. Only a model exported with its encoder has this.
    """

    voices_: Voices | None = None  # in a model saved before voices were kept
    context_: AttentionContext | None = None
    _packs = True  # what an encoder does that was fitted before ``fit`` set this
    _checkpoint: WhisperCheckpoint | None = None  # the weights, if the model carries them

    def __init__(
        self,
        model: str | os.PathLike[str] = "openai/whisper-base",
        *,
        layer: int | Sequence[int] | str = "auto",
        device: str = "cpu",
        sample_rate: int | None = None,
        cache_size: float = 512.0,
        verbose: int = 0,
        cache_dir: str | os.PathLike[str] | None = None,
        cache_limit: float = 5000.0,
        n_jobs: int | None = None,
        precision: str = "float32",
        context: Any = "speech",
    ) -> None:
        self.model = model
        self.layer = layer
        self.device = device
        self.sample_rate = sample_rate
        self.cache_size = cache_size
        self.verbose = verbose
        self.cache_dir = cache_dir
        self.cache_limit = cache_limit
        self.n_jobs = n_jobs
        self.precision = precision
        self.context = context

    def _check_params(self) -> Layers:
        """Check the parameters, and return the layers asked for."""
        if not is_path(self.model) or not os.fspath(self.model):
            raise TypeError(
                "PretrainedEncoder: model must be a name such as 'openai/whisper-base', or a "
                f"folder; got {self.model!r}."
            )
        if self.cache_dir is not None and not (is_path(self.cache_dir) and self.cache_dir):
            raise TypeError(
                f"PretrainedEncoder: cache_dir must be a folder or None; got {self.cache_dir!r}."
            )
        check_real(self, "cache_size", 0)
        check_real(self, "cache_limit", 0)
        check_int(self, "sample_rate", 1, also=(None,))
        check_choice(self, "precision", *PRECISIONS)
        if not isinstance(self.context, AttentionContext):
            check_choice(self, "context", "speech", "silence")
        layer: Any = self.layer
        several = layer if isinstance(layer, list | tuple) else ()
        if several and all(isinstance(n, Integral) and int(n) >= 1 for n in several):
            return tuple(sorted(set(map(int, several))))
        check_int(self, "layer", 1, also=LAYER_NAMES)
        return layer if isinstance(layer, str) else (int(layer),)

    def _settings(self) -> Settings:
        return Settings(str(self.device), self.precision == "int8")

    def _caches(self) -> Caches:
        disk = DiskCache(self.cache_dir, 1e6 * self.cache_limit) if self.cache_dir else None
        return Caches(1e6 * self.cache_size, disk)

    def _context_for(self, network: EncoderNetwork, items: Any) -> AttentionContext | None:
        if not isinstance(network, Whisper):
            return None
        if isinstance(self.context, AttentionContext):
            if self.context.fingerprint != network.fingerprint:
                raise ValueError(
                    "PretrainedEncoder: context comes from another network, or from another top "
                    "layer of this one. Use context='speech'."
                )
            return self.context
        speech = items if self.context == "speech" and items else []
        utterances = [as_utterance(item) for item in speech]
        return make_context(network, utterances, self.sample_rate, self._caches())

    def fit(self, X: Any = None, y: Any = None) -> Self:
        """Load the network, downloading it if need be, and prepare its context.

        Parameters
        ----------
        X : sequence of utterances, optional
            Audio, from which ``context_`` and ``voices_`` are learned.
        y : None
            Ignored.

        Returns
        -------
        self
        """
        layers, name = self._check_params(), os.fspath(self.model)
        items = None if X is None else audio_items(X, self)
        network = load(name, None, layers, self._settings())
        self.context_ = self._context_for(network, items)
        self.layers_, self.revision_ = network.layers, network.revision
        self.fingerprint_, self.front_end_ = network.fingerprint, network.description
        self.frame_rate_, self.precision_ = network.rate / network.hop, self.precision
        # A folder given relative to the working directory must be found from any other.
        self._folders = {name: os.path.abspath(name)} if os.path.isdir(name) else {}
        self._cache, self._packs = Cache({(name, self.device): network}), False
        self.voices_ = None if items is None else learn_voices(items, self.sample_rate)
        for carried in ("_checkpoint", "licence_"):
            self.__dict__.pop(carried, None)
        return self

    def fit_transform(self, X: Any, y: Any = None) -> Array:
        """Do ``fit`` and then ``transform``."""
        self.fit(X := as_collection(X))
        return self._transform(X, is_training=True)

    def _place(self) -> str:
        name = os.fspath(self.model)
        folder = getattr(self, "_folders", {}).get(name, name)
        return folder if os.path.isdir(folder) else name

    def _load(self) -> EncoderNetwork:
        is_int8 = getattr(self, "precision_", "float32") == "int8"
        settings = Settings(str(self.device), is_int8, self._packs)
        if self._checkpoint is not None:
            network = load_checkpoint(self._checkpoint, self.layers_, settings)
        else:
            network = load(self._place(), self.revision_, self.layers_, settings)
        if network.fingerprint != self.fingerprint_:
            revision = f" (revision {self.revision_})" if self.revision_ else ""
            raise ValueError(
                f"The encoder {self._place()} has different weights from those that this model "
                f"was trained with: its fingerprint is {network.fingerprint[:12]}, not "
                f"{self.fingerprint_[:12]}. Give a folder that holds the original{revision}, "
                "with set_params(encoder__model=...), or train the model again."
            )
        return network

    def _network(self) -> EncoderNetwork:
        layers = self._check_params()
        if not hasattr(self, "fingerprint_"):
            return load(os.fspath(self.model), None, layers, self._settings())
        return self._cache.get_or((os.fspath(self.model), self.device), self._load)

    def _centres(self) -> Array | None:
        return None if self.context_ is None else self.context_.centres

    def _encode(self, job: Job) -> list[Array]:
        """Do a job. A worker gets this encoder without its network, and loads that once."""
        network = self._network()
        return [network.encode(clips, self._centres()) for clips in job]

    def _transform(self, X: Any, *, is_training: bool) -> Array:
        check_next_step(self)
        items, network = audio_items(X, self), self._network()
        utterances = [as_utterance(item) for item in items]
        settings = utterances, self.sample_rate, self._caches(), is_training
        encoding = Encoding(network, self._centres(), *settings)
        n_jobs = default_jobs(network) if self.n_jobs is None else self.n_jobs
        features = encoding.run(self._encode, n_jobs, self.verbose)
        labels = network.rate / network.hop, network.description
        return object_array(
            [
                features[i]
                if is_bare(item)
                else labelled_frames(utterances[i], features[i], *labels)
                for i, item in enumerate(items)
            ]
        )

    def transform(self, X: Any) -> Array:
        """Return the features of each recording. Without ``fit``, the context is silence.

        Parameters
        ----------
        X : sequence of paths, (samples, rate) pairs, Utterances or 1-D arrays
            One recording per utterance, of any length and sample rate.

        Returns
        -------
        ndarray of shape (n_utterances,)
            float32 features of shape (n_frames, n_features), with at least one frame. A bare
            array gives a bare array; anything else gives an Utterance with the same labels.
        """
        if not hasattr(self, "fingerprint_"):
            check_next_step(self)
            audio_items(X := as_collection(X), self)
            return copy.copy(self).fit().transform(X)
        return self._transform(X, is_training=False)

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Return the names of a frame's features, such as ``layer4_0``.

        Parameters
        ----------
        input_features : None
            Ignored: audio has no named features.

        Returns
        -------
        ndarray of str
        """
        network = self._network()
        units = range(network.n_features // len(network.layers))
        return np.array([f"layer{n}_{i}" for n in network.layers for i in units], dtype=object)

    def _top_blocks(self, first: int, last: int) -> tuple[list[dict[str, Array]], int]:
        network = self._network()
        if isinstance(network, Whisper) and last > max(network.layers):
            network = load(self._place(), network.revision, (last,), Settings())
        if not isinstance(network, Whisper):
            raise ValueError(f"Only Whisper can be fine-tuned, and {self.model} is not Whisper.")
        blocks = map(network.checkpoint.block, range(first, last + 1))
        weights = [{name: w.astype(np.float32) for name, w in block.items()} for block in blocks]
        return weights, network.checkpoint.n_heads

    def _make_portable(self, with_weights: bool) -> Self:
        if with_weights and self._checkpoint is None:
            if not isinstance(network := self._network(), Whisper):
                raise ValueError(
                    f"Only a Whisper encoder can be included in a model, and {self.model} is "
                    f"{network.family}. Export without it, and copy the encoder's folder too."
                )
            self._checkpoint = network.checkpoint.compact()
            self.licence_ = hub.licence(self._place(), self.revision_)
        name = os.fspath(self.model)
        if self.revision_ is None or os.path.isabs(name) or os.path.isdir(name):
            name = os.path.basename(os.path.abspath(name))
        self._folders, self._cache, self.voices_ = {}, Cache(), None
        return self.set_params(model=name, cache_dir=None, device="cpu", n_jobs=None)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.requires_fit = False
        tags.input_tags.string = True
        tags.transformer_tags.preserves_dtype = []
        return tags


# The two functions below serve other parts of the package, and keep the class's surface small.


def top_blocks(
    encoder: PretrainedEncoder, first: int, last: int
) -> tuple[list[dict[str, Array]], int]:
    """Return copies of Whisper's blocks ``first`` to ``last``, counted from 1, and its heads."""
    return encoder._top_blocks(first, last)  # noqa: SLF001 (kept off the public surface)


def portable(encoder: PretrainedEncoder, with_weights: bool = False) -> PretrainedEncoder:
    """Return a fitted copy without paths or voices, perhaps with its layers and their licence."""
    twin = copy.copy(encoder)
    fitted = twin if hasattr(twin, "fingerprint_") else twin.fit()
    return fitted._make_portable(with_weights)  # noqa: SLF001 (kept off the public surface)


def is_encoded(front_end: str | None) -> bool:
    """Tell whether a description of features is that of an encoder's."""
    return (front_end or "").split()[1:2] == ["encoder"]
