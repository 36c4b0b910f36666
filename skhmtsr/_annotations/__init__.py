"""Annotation files and the timed text in them: a file for each format, listed in ``formats``."""
