import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def corpus_folder():
    """Return a function that finds a real corpus, or skips the test."""

    def find(name):
        root = os.environ.get("SKHMTSR_DATA")
        if not root or not (Path(root) / name).is_dir():
            pytest.skip(f"needs real speech: set SKHMTSR_DATA to a folder that holds {name}")
        return Path(root).resolve() / name

    return find


@pytest.fixture(scope="session", autouse=True)
def _own_cache_folder(tmp_path_factory):
    """Keep encoded speech out of the user's cache, in child processes too."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SKHMTSR_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield
