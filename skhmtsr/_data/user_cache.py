"""The folder in which this package keeps what it can do without."""

import os
import sys
from pathlib import Path


def user_cache() -> Path:
    """Return ``SKHMTSR_CACHE``, or our folder in the platform's cache. It may not exist yet."""
    if given := os.environ.get("SKHMTSR_CACHE"):
        return Path(os.path.expanduser(given))
    usual = {"darwin": "~/Library/Caches", "win32": os.environ.get("LOCALAPPDATA")}
    base = os.environ.get("XDG_CACHE_HOME") or usual.get(sys.platform) or "~/.cache"
    return Path(os.path.expanduser(base), "skhmtsr")
