"""The names that ``skhmtsr`` offers."""

from skhmtsr import datasets, io, metrics, model_selection, plot
from skhmtsr._annotations.editing import confirm
from skhmtsr._annotations.results import Alignment, Hypothesis, Segment
from skhmtsr._annotations.segments import Phrase
from skhmtsr._annotations.transcription import Transcription, by_recording
from skhmtsr._core.version import __version__
from skhmtsr._data.model_file import load, save
from skhmtsr._data.utterance import Utterance
from skhmtsr._estimators.adapters import (
    MAPAdapter,
    MLLRAdapter,
    OnlineAdapter,
    SpeakerAdaptiveTrainer,
)
from skhmtsr._estimators.export import export
from skhmtsr._estimators.hybrid import HybridHMM
from skhmtsr._estimators.lowresource import KLHMM, BackgroundGMM, PhonePosteriors, SubspaceGMM
from skhmtsr._estimators.phones import PhoneHMM, TriphoneClusterer
from skhmtsr._estimators.projection import LDAProjector
from skhmtsr._estimators.recipes import make_recognizer
from skhmtsr._estimators.self_training import SelfTrainer
from skhmtsr._estimators.speakers import SpeakerIdentifier
from skhmtsr._estimators.transfer import LanguageTransfer
from skhmtsr._estimators.words import ConnectedDigitDecoder, DurationHMM, LeftRightGMMHMM
from skhmtsr._features import (
    CepstralNormalizer,
    DeltaStacker,
    FrameSplicer,
    MFCCExtractor,
    PLPExtractor,
)
from skhmtsr._features.activity import segment
from skhmtsr._features.encoder import PretrainedEncoder
from skhmtsr._features.per_frame import PerFrame
from skhmtsr._language.grammar import Grammar
from skhmtsr._language.lexicon import Lexicon
from skhmtsr._language.ngram import NGramModel
from skhmtsr._language.plain import plain_spelling
from skhmtsr._transcription.filling import FilledAnnotation, fill
from skhmtsr._transcription.keywords import Hit, find_keywords
from skhmtsr._transcription.live import Stream
from skhmtsr._transcription.misfits import rank_transcripts
from skhmtsr._transcription.recordings import align, decode, transcribe
from skhmtsr._transcription.resuming import transcribe_to_folder
from skhmtsr.io._checkpoints import CheckpointDir

__all__ = [
    "KLHMM",
    "Alignment",
    "BackgroundGMM",
    "CepstralNormalizer",
    "CheckpointDir",
    "ConnectedDigitDecoder",
    "DeltaStacker",
    "DurationHMM",
    "FilledAnnotation",
    "FrameSplicer",
    "Grammar",
    "Hit",
    "HybridHMM",
    "Hypothesis",
    "LDAProjector",
    "LanguageTransfer",
    "LeftRightGMMHMM",
    "Lexicon",
    "MAPAdapter",
    "MFCCExtractor",
    "MLLRAdapter",
    "NGramModel",
    "OnlineAdapter",
    "PLPExtractor",
    "PerFrame",
    "PhoneHMM",
    "PhonePosteriors",
    "Phrase",
    "PretrainedEncoder",
    "Segment",
    "SelfTrainer",
    "SpeakerAdaptiveTrainer",
    "SpeakerIdentifier",
    "Stream",
    "SubspaceGMM",
    "Transcription",
    "TriphoneClusterer",
    "Utterance",
    "__version__",
    "align",
    "by_recording",
    "confirm",
    "datasets",
    "decode",
    "export",
    "fill",
    "find_keywords",
    "io",
    "load",
    "make_recognizer",
    "metrics",
    "model_selection",
    "plain_spelling",
    "plot",
    "rank_transcripts",
    "save",
    "segment",
    "transcribe",
    "transcribe_to_folder",
]
