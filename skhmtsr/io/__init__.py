"""Exchange features and labels with other tools, and keep features on disk."""

from skhmtsr.io._htk import read_htk, write_htk
from skhmtsr.io._kaldi import iter_kaldi, read_kaldi, write_kaldi
from skhmtsr.io._labels import read_mlf, write_ctm, write_mlf
from skhmtsr.io._store import open_features, store_features

__all__ = [
    "iter_kaldi",
    "open_features",
    "read_htk",
    "read_kaldi",
    "read_mlf",
    "store_features",
    "write_ctm",
    "write_htk",
    "write_kaldi",
    "write_mlf",
]
