"""Load speech corpora from disk, download two small ones, or synthesise one."""

from skhmtsr.datasets._corpus import load_corpus
from skhmtsr.datasets._fsdd import load_fsdd

__all__ = ["load_corpus", "load_fsdd"]
