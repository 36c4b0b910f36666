"""ELAN's annotation format."""

from skhmtsr._annotations.eaf.reader import is_untouched_draft, linked_recordings, read_eaf
from skhmtsr._annotations.eaf.writer import draft_eaf

__all__ = ["draft_eaf", "is_untouched_draft", "linked_recordings", "read_eaf"]
