"""Feature transformers that learn from state alignments."""

from skhmtsr._projection.lda import LDAProjector

__all__ = ["LDAProjector"]
