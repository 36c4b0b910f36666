"""Recognise speech as it arrives."""

from skhmtsr._transcription.live.stream import Stream

__all__ = ["Stream"]
