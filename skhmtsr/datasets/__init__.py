"""Load speech corpora from disk, download two small ones, or synthesise one."""

from skhmtsr.datasets._corpus import load_corpus
from skhmtsr.datasets._fetch import fetch_an4, fetch_fsdd
from skhmtsr.datasets._fsdd import load_fsdd
from skhmtsr.datasets._synthetic import make_spoken_digits

__all__ = ["fetch_an4", "fetch_fsdd", "load_corpus", "load_fsdd", "make_spoken_digits"]
