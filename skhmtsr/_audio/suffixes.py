"""Tell recordings by their names."""

from pathlib import Path

AUDIO_SUFFIXES = (
    *(".wav", ".flac", ".ogg", ".opus", ".oga", ".mp3"),
    *(".sph", ".nist", ".aif", ".aiff", ".au", ".caf", ".aifc", ".w64", ".rf64", ".bwf", ".mp2"),
)
# What phones, cameras and meeting programs record, sound before video. These need PyAV.
MEDIA_SUFFIXES = (
    *(".m4a", ".aac", ".wma", ".amr", ".mka", ".weba", ".webm", ".3gp", ".3gpp"),
    *(".mp4", ".m4v", ".mov", ".mkv", ".avi", ".wmv", ".mpg", ".mpeg", ".mts", ".m2ts", ".ogv"),
)
RECORDING_SUFFIXES = AUDIO_SUFFIXES + MEDIA_SUFFIXES


def is_recording(path: Path) -> bool:
    """Tell audio and video by their suffix."""
    return path.suffix.lower() in RECORDING_SUFFIXES


def needs_pyav(path: Path) -> bool:
    """Tell M4A, WebM and video by their suffix."""
    return path.suffix.lower() in MEDIA_SUFFIXES
