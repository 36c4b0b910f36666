"""The transformer from audio to a pretrained network's hidden layer."""

import os
from collections.abc import Iterator, Sequence
from numbers import Integral
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags

from skhmtsr._audio.files import is_path, resample
from skhmtsr._core.jit import Array
from skhmtsr._core.params import check_int, check_real
from skhmtsr._core.stored import Cache, stored
from skhmtsr._data.items import as_collection, by_speaker, object_array
from skhmtsr._data.utterance import Utterance
from skhmtsr._data.waveforms import as_utterance, audio_items, is_bare, waveform
from skhmtsr._features.composition import check_next_step
from skhmtsr._features.encoder.loading import Layers, load
from skhmtsr._features.encoder.networks import Network
from skhmtsr._features.encoder.windows import Piece, WindowCache, packed, pieces
from skhmtsr._features.extractors import _labelled

_WINDOWS = WindowCache()


@stored("PretrainedEncoder")
class PretrainedEncoder(TransformerMixin, BaseEstimator, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """Turn audio into a hidden layer of a frozen pretrained network.

    This needs the extra ``encoder``. The network is downloaded on first use. Layers above the
    one wanted are not run, and no code that comes with a network is. A saved model holds the
    network's name, revision and fingerprint, but not its weights.

    Whisper encodes 30 seconds at a time. The clips of one call share those windows, speaker by
    speaker, so a call with many clips is much faster than a call for each, and a clip's
    features depend a little on the others.

    Parameters
    ----------
    model : str or path, default="openai/whisper-base"
        A name on the Hugging Face hub, or a folder: a Whisper model, or one of the wav2vec2
        family (XLS-R, MMS, HuBERT, WavLM). After ``fit`` it can be set to another place that
        holds the same weights.
    layer : int, sequence of int, "auto" or "pair", default="auto"
        The layer whose output is taken, counted from 1; several are joined side by side. "auto"
        is two thirds of the way up, and "pair" is that layer and the next.
    device : str, default="cpu"
        Where torch runs the network, such as "cuda" or "mps". On the CPU it uses every core,
        unless ``OMP_NUM_THREADS`` says otherwise.
    sample_rate : int, optional
        The rate in Hz of bare arrays, which are refused without it.
    cache_size : float, default=512.0
        Megabytes of memory for the windows encoded last, which all the encoders of a process
        share, so that a grid search encodes each fold once. 0 neither uses nor fills the cache.
    verbose : int, default=0
        Show a progress bar.

    Attributes
    ----------
    layers_ : tuple of int
        The layers taken.
    revision_ : str or None
        The hub's commit of the network; None for a folder.
    fingerprint_ : str
        A SHA-256 digest of the weights that are used. ``transform`` refuses any others.
    frame_rate_ : float
        Frames per second: 50 for the usual networks.
    front_end_ : str
        A description of the features, also put on each output Utterance.
    """

    def __init__(
        self,
        model: str | os.PathLike[str] = "openai/whisper-base",
        *,
        layer: int | Sequence[int] | str = "auto",
        device: str = "cpu",
        sample_rate: int | None = None,
        cache_size: float = 512.0,
        verbose: int = 0,
    ) -> None:
        self.model = model
        self.layer = layer
        self.device = device
        self.sample_rate = sample_rate
        self.cache_size = cache_size
        self.verbose = verbose

    def _check_params(self) -> Layers:
        """Check the parameters, and return the layers asked for."""
        if not is_path(self.model) or not os.fspath(self.model):
            raise TypeError(
                "PretrainedEncoder: model must be a name such as 'openai/whisper-base', or a "
                f"folder; got {self.model!r}."
            )
        check_real(self, "cache_size", 0)
        check_int(self, "sample_rate", 1, also=(None,))
        layer: Any = self.layer
        several = layer if isinstance(layer, list | tuple) else ()
        if several and all(isinstance(n, Integral) and int(n) >= 1 for n in several):
            return tuple(sorted(set(map(int, several))))
        check_int(self, "layer", 1, also=("auto", "pair"))
        return layer if isinstance(layer, str) else (int(layer),)

    def fit(self, X: Any = None, y: Any = None) -> Self:
        """Load the network, downloading it if need be, and record which one it is.

        Parameters
        ----------
        X, y : None
            Ignored.

        Returns
        -------
        self
        """
        layers, name = self._check_params(), os.fspath(self.model)
        network = load(name, None, layers, str(self.device))
        self.layers_, self.revision_ = network.layers, network.revision
        self.fingerprint_, self.front_end_ = network.fingerprint, _describe(network)
        self.frame_rate_ = network.rate / network.hop
        # A folder given relative to the working directory must be found from any other.
        self._folders = {name: os.path.abspath(name)} if os.path.isdir(name) else {}
        self._cache = Cache({(name, self.device): network})
        return self

    def fit_transform(self, X: Any, y: Any = None) -> Array:
        """Do ``fit`` and then ``transform``."""
        X = as_collection(X)
        audio_items(X, self)
        return self.fit().transform(X)

    def _network(self) -> Network:
        layers, name = self._check_params(), os.fspath(self.model)
        if not hasattr(self, "fingerprint_"):
            return load(name, None, layers, str(self.device))
        if (name, self.device) not in self._cache:
            folder = self._folders.get(name, name)
            place = folder if os.path.isdir(folder) else name
            network = load(place, self.revision_, self.layers_, str(self.device))
            if network.fingerprint != self.fingerprint_:
                revision = f" (revision {self.revision_})" if self.revision_ else ""
                raise ValueError(
                    f"The encoder {place} has different weights from those that this model was "
                    f"trained with: its fingerprint is {network.fingerprint[:12]}, not "
                    f"{self.fingerprint_[:12]}. Give a folder that holds the original{revision}, "
                    "with set_params(encoder__model=...), or train the model again."
                )
            self._cache[name, self.device] = network
        return self._cache[name, self.device]

    def _encode(self, network: Network, window: Sequence[Piece]) -> Array:
        clips = [piece.samples for piece in window]
        if not self.cache_size:
            return network.encode(clips)
        key = _WINDOWS.key(f"{_describe(network)} on {network.device}", clips)
        if (frames := _WINDOWS.get(key)) is None:
            frames = network.encode(clips)
            _WINDOWS.put(key, frames, 1e6 * self.cache_size)
        return frames

    def _features(self, network: Network, utterances: Sequence[Utterance]) -> dict[int, Array]:
        features: dict[int, Array] = {}
        order: Any = [i for _, own in by_speaker(utterances) for i in own]
        if self.verbose:
            from tqdm.auto import tqdm

            order = tqdm(order, desc="PretrainedEncoder", unit=" clips")

        def read() -> Iterator[Piece]:
            for i in order:
                samples = resample(*waveform(utterances[i], i, self.sample_rate), network.rate)
                n_frames = max(len(samples) // network.hop, 1)
                features[i] = np.empty((n_frames, network.n_features), dtype=np.float32)
                yield from pieces(i, samples, network.hop, network.window)

        windows = packed(read(), network.window) if network.packs else ([p] for p in read())
        for window in windows:
            frames = self._encode(network, window)
            for piece in window:
                own, frames = frames[piece.keep], frames[piece.n_frames :]
                features[piece.clip][piece.at : piece.at + len(own)] = own
        return features

    def transform(self, X: Any) -> Array:
        """Return the features of each recording. This works without ``fit``.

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
        check_next_step(self)
        items, network = audio_items(X, self), self._network()
        utterances = [as_utterance(item) for item in items]
        features = self._features(network, utterances)
        labels = network.rate / network.hop, _describe(network)
        return object_array(
            [
                features[i] if is_bare(item) else _labelled(utterances[i], features[i], *labels)
                for i, item in enumerate(items)
            ]
        )

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.requires_fit = False
        tags.input_tags.string = True
        tags.transformer_tags.preserves_dtype = []
        return tags


def is_encoded(front_end: str | None) -> bool:
    """Tell whether a description of features is that of an encoder's."""
    return (front_end or "").split()[1:2] == ["encoder"]


def _describe(network: Network) -> str:
    layers = "+".join(map(str, network.layers))
    return f"{network.family} encoder {network.fingerprint[:12]}, layer {layers}"
