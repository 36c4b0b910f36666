"""Find an encoder's files: in a folder, in the disk's copy of the hub, or on the hub."""

import contextlib
import importlib.metadata
import json
import re
from pathlib import Path
from typing import Any

# In order of preference. An index lists the files of a checkpoint that comes in parts.
_WEIGHTS = (
    *("model.safetensors", "model.safetensors.index.json"),
    *("pytorch_model.bin", "pytorch_model.bin.index.json"),
)
_LICENCES = ("LICENSE", "LICENSE.txt", "LICENSE.md")
_CARD = "README.md"


def missing_extra(extra: str, needs: str) -> ImportError:
    """Return the error that says which extra to install."""
    advice = f'{needs}: run `pip install ".[{extra}]"` in a clone of skhmtsr.'
    if extra == "encoder":
        advice += (
            " For the smaller CPU build of torch, first run "
            "`pip install torch --index-url https://download.pytorch.org/whl/cpu`."
        )
    return ImportError(advice)


def _client() -> Any:
    try:
        import huggingface_hub
        import huggingface_hub.constants
    except ImportError:
        raise missing_extra("whisper", "Finding an encoder needs huggingface_hub") from None
    return huggingface_hub


def read_json(path: Path) -> dict[str, Any]:
    """Return the settings in one of an encoder's files."""
    try:
        return dict(json.loads(path.read_bytes()))
    except (ValueError, TypeError) as error:
        raise OSError(f"{path.name} is damaged ({error})") from None


def _parts(listing: Path) -> list[str]:
    if listing.suffix != ".json":
        return [listing.name]
    return sorted(set(read_json(listing).get("weight_map", {}).values()))


def weight_files(folder: Path) -> list[Path]:
    """Return the files of a folder's checkpoint, or none if some are missing."""
    for name in _WEIGHTS:
        if (folder / name).is_file():
            files = [folder / part for part in _parts(folder / name)]
            if all(file.is_file() for file in files):
                return files
    return []


def _on_disk(name: str, revision: str | None) -> Path | None:
    """Return a complete copy of a commit. With none named, the hub's main one, or the newest."""
    root = Path(_client().constants.HF_HUB_CACHE, "--".join(["models", *name.split("/")]))
    copies = [
        folder
        for folder in (root / "snapshots").glob("*")
        if revision in (None, folder.name)
        and (folder / "config.json").is_file()
        and weight_files(folder)
    ]
    # A download by commit, as a saved model makes, records no branch.
    branch = root / "refs" / "main"
    main = branch.read_text().strip() if branch.is_file() else None
    return max(copies, key=lambda copy: (copy.name == main, copy.stat().st_mtime), default=None)


def _status(error: BaseException | None) -> int | None:
    """Return the HTTP status behind an error, which the client may have wrapped in another."""
    while error is not None and getattr(error, "response", None) is None:
        error = error.__cause__
    return getattr(getattr(error, "response", None), "status_code", None)


def _fetch(name: str, revision: str | None, file: str) -> Path | None:
    """Download a file, or return None if the repository has none of that name."""
    from huggingface_hub.errors import EntryNotFoundError, LocalEntryNotFoundError

    try:
        return Path(_client().hf_hub_download(name, file, revision=revision))
    except LocalEntryNotFoundError as error:
        # A mirror's 404 lacks the hub's own headers, so the client takes it for no connection.
        if _status(error) != 404:
            raise
        return None
    except EntryNotFoundError:
        return None


def _download(name: str, revision: str | None) -> Path:
    if (config := _fetch(name, revision, "config.json")) is None:
        raise OSError("there is no such repository, or it has no config.json")
    commit = config.parent.name
    # The weights come last, so that a copy which has them is complete.
    for file in ("preprocessor_config.json", _CARD, _LICENCES[0]):
        _fetch(name, commit, file)
    for file in _WEIGHTS:
        if listing := _fetch(name, commit, file):
            for part in set(_parts(listing)) - {file}:
                _fetch(name, commit, part)
            return config.parent
    raise OSError(f"the repository has neither {_WEIGHTS[0]} nor {_WEIGHTS[2]}")


def _unavailable(name: str, error: Exception) -> OSError:
    from huggingface_hub.errors import RepositoryNotFoundError

    if isinstance(error, RepositoryNotFoundError) or _status(error) in (401, 403):
        return OSError(
            f"Cannot load the encoder {name!r}: it is not a folder, and the hub has no such model "
            "or does not let you read it. Check the name. If the model is private or gated, ask "
            f"for access at https://huggingface.co/{name}, and log in with `hf auth login` or "
            "set HF_TOKEN."
        )
    reason = str(error).strip().partition("\n")[0]
    return OSError(
        f"Cannot load the encoder {name!r}: it is not a folder, has not been downloaded, and "
        "cannot be downloaded now. Check the name; if this computer is offline, connect once, or "
        "copy the encoder's folder from another and give its path (for a trained model, with "
        "set_params(encoder__model=...), on its estimator_ if an adapter or a SelfTrainer wraps "
        f"the Pipeline). The hub said: {reason}"
    )


def locate(name: str, revision: str | None) -> tuple[Path, str | None]:
    """Return the folder of an encoder's files and the hub's commit, downloading if need be.

    If the commit cannot be had, another is returned: it may well hold the same weights.
    """
    if (folder := Path(name)).is_dir():
        if not (folder / "config.json").is_file():
            raise OSError(f"The folder {name} holds no encoder: it has no config.json.")
        return folder, None
    failures = []
    for wanted in dict.fromkeys([revision, None]):
        try:
            # The copy on disk comes first, so that nothing waits for a connection.
            folder = _on_disk(name, wanted) or _download(name, wanted)
        except ImportError:
            raise
        except Exception as error:  # the client's errors have no base in common
            failures.append(error)
        else:
            return folder, folder.name
    raise _unavailable(name, failures[0]) from None


def _apache_text() -> str:
    """Return the Apache licence, which must travel with the weights but is not among their files.

    The hub's client is under the same licence, so its installed copy is at hand offline.
    """
    with contextlib.suppress(importlib.metadata.PackageNotFoundError):
        client = importlib.metadata.distribution("huggingface_hub")
        if text := client.read_text("licenses/LICENSE") or client.read_text("LICENSE"):
            return text
    return "https://www.apache.org/licenses/LICENSE-2.0"


def licence(name: str, revision: str | None) -> str:
    """Return a line on an encoder's origin and licence, and then the licence's text if known."""
    folder, commit = locate(name, revision)
    if commit and not (folder / _CARD).is_file():  # transformers does not download the card
        with contextlib.suppress(Exception):
            _fetch(name, commit, _CARD)
    card, *texts = (
        (folder / file).read_text("utf-8", "replace") if (folder / file).is_file() else ""
        for file in (_CARD, *_LICENCES)
    )
    stated = re.search(r"^license:[\s\-\"']*([\w.-]+)", card, re.MULTILINE)
    text = max(texts, key=len) or (_apache_text() if stated and stated[1] == "apache-2.0" else "")
    origin = f"https://huggingface.co/{name} (commit {commit})" if commit else "a local folder"
    terms = "whose licence follows" if text else "whose licence is unknown: check before sharing"
    terms = f"under the licence {stated[1]}" if stated else terms
    return f"The encoder's layers are from {origin}, {terms}.\n\n{text}".strip()
