"""Download a pinned corpus once, verify its contents and keep it."""

import hashlib
import os
import re
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import soundfile
from sklearn.utils import Bunch

from skhmtsr._audio.suffixes import AUDIO_SUFFIXES
from skhmtsr._data.text import PathLike, read_text
from skhmtsr._language.lexicon import Lexicon
from skhmtsr.datasets._corpus import load_corpus
from skhmtsr.datasets._fsdd import load_fsdd

_MAX_BYTES = 2**30  # of an archive, packed or unpacked
_TIMEOUT_SECONDS = 60


@dataclass(frozen=True)
class Source:
    """A zip archive with one top folder, and the digest of the files that match ``pattern``."""

    name: str
    url: str
    pattern: str
    digest: str


_FSDD = Source(
    "fsdd",
    "https://github.com/Jakobovski/free-spoken-digit-dataset/archive/"
    "26eb9aaf76e81b692f806f9140c2d2777410d7a1.zip",
    r"recordings/\w+\.wav",
    "76b1b9409ad09a1eff270ec2993f760db4312e0520af9ed23cdb5c1920a45ae2",
)
_AN4 = Source(
    "an4",
    "https://github.com/cmusphinx/an4/archive/b567d132f43304e70a2b2eca6077f22255311812.zip",
    r"wav/\w+/\w+/[\w-]+\.(wav|flac)|etc/an4\.dic|etc/an4_(train|test)\.(fileids|transcription)",
    "c63240d9b69fd609ce6a15f0460fe6146baa44b9f43a149822ffcd47590092ca",
)


def content_digest(folder: Path, pattern: str) -> str:
    """Hash names, samples and text, which unlike an archive's bytes survive repacking."""
    digest = hashlib.sha256()
    for name in sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*")):
        if not re.fullmatch(pattern, name):
            continue
        if name.endswith(AUDIO_SUFFIXES):
            samples, rate = soundfile.read(folder / name, dtype="int16")
            name, content = f"{name.rpartition('.')[0]} {rate}", samples.astype("<i2").tobytes()
        else:
            content = read_text(folder / name).encode()
        digest.update(f"{name} {len(content)}\n".encode() + content)
    return digest.hexdigest()


def _download(url: str, path: Path) -> None:
    from http.client import HTTPException
    from urllib.request import urlopen

    from tqdm import tqdm

    try:
        with (
            urlopen(url, timeout=_TIMEOUT_SECONDS) as response,
            open(path, "wb") as file,
            tqdm(
                desc=path.name, total=response.length, unit="B", unit_scale=True, disable=None
            ) as bar,
        ):
            while block := response.read(2**16):
                file.write(block)
                bar.update(len(block))
                if file.tell() > _MAX_BYTES:
                    raise OSError(f"it is larger than the limit of {_MAX_BYTES} bytes")
    except (OSError, HTTPException) as error:
        raise OSError(
            f"Could not download {url}: {error}. Try again, or get it another way and use "
            "load_fsdd or load_corpus."
        ) from None


def _unpack(archive_path: Path, pattern: str, folder: Path) -> None:
    """Extract the corpus and its credits. The patterns let no name leave the folder."""
    with zipfile.ZipFile(archive_path) as archive:
        if sum(member.file_size for member in archive.infolist()) > _MAX_BYTES:
            raise ValueError(f"it unpacks to more than the limit of {_MAX_BYTES} bytes")
        for member in archive.infolist():
            name = member.filename.partition("/")[2]
            if re.fullmatch(rf"{pattern}|LICENSE|README\.md", name):
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                with archive.open(member) as packed, open(folder / name, "wb") as file:
                    shutil.copyfileobj(packed, file)


def _install(source: Source, folder: Path) -> None:
    folder.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=f".{source.name}-", dir=folder.parent) as scratch:
        archive, unpacked = Path(scratch, f"{source.name}.zip"), Path(scratch, source.name)
        _download(source.url, archive)
        try:
            _unpack(archive, source.pattern, unpacked)
            if (digest := content_digest(unpacked, source.pattern)) != source.digest:
                raise ValueError(f"its digest is {digest}, not {source.digest}")
        except (ValueError, zipfile.BadZipFile, zlib.error, soundfile.SoundFileError) as error:
            raise OSError(
                f"The download from {source.url} is damaged or altered: {error}. Nothing was "
                "kept; try again."
            ) from None
        try:
            unpacked.rename(folder)
        except OSError:
            if not folder.is_dir():  # otherwise another process finished first
                raise


def _fetch(
    source: Source, data_home: PathLike | None, download: bool, load: Callable[[Path], Bunch]
) -> Bunch:
    home = data_home or os.environ.get("SKHMTSR_DATA") or "~/skhmtsr_data"
    folder = Path(home).expanduser().absolute() / source.name
    if not (folder.is_dir() and any(folder.iterdir())):
        if not download:
            raise FileNotFoundError(f"{folder} holds no corpus. Pass download_if_missing=True.")
        _install(source, folder)
    try:
        return Bunch(**load(folder), folder=folder)
    except FileNotFoundError as error:
        raise FileNotFoundError(
            f"{folder} is incomplete: delete it to download it again. {error}"
        ) from None


def fetch_fsdd(*, data_home: PathLike | None = None, download_if_missing: bool = True) -> Bunch:
    """Load the Free Spoken Digit Dataset, downloading it the first time.

    It has 3,000 English digits by six speakers at 8 kHz, under the CC BY-SA 4.0 licence.

    Parameters
    ----------
    data_home : path, optional
        Where corpora are kept. The default is ``$SKHMTSR_DATA``, or else ``~/skhmtsr_data``.
    download_if_missing : bool, default=True
        If False, raise ``FileNotFoundError`` instead of using the network.

    Returns
    -------
    Bunch
        What :func:`load_fsdd` returns, and ``folder``, the place of the files.
    """
    return _fetch(_FSDD, data_home, download_if_missing, load_fsdd)


def fetch_an4(
    subset: str = "train", *, data_home: PathLike | None = None, download_if_missing: bool = True
) -> Bunch:
    """Load Carnegie Mellon University's AN4 corpus, downloading it the first time.

    It has English letters, numbers and commands at 16 kHz. Its ``LICENSE`` is kept with it.

    Parameters
    ----------
    subset : {"train", "test"}, default="train"
        948 utterances by 74 speakers, or 130 by 10 others.
    data_home : path, optional
        Where corpora are kept. The default is ``$SKHMTSR_DATA``, or else ``~/skhmtsr_data``.
    download_if_missing : bool, default=True
        If False, raise ``FileNotFoundError`` instead of using the network.

    Returns
    -------
    Bunch
        What :func:`load_corpus` returns, with ``lexicon``, the corpus's ``Lexicon``, and
        ``folder``, the place of the files.
    """
    if subset not in ("train", "test"):
        raise ValueError(f"subset must be 'train' or 'test', got {subset!r}.")

    def load(folder: Path) -> Bunch:
        corpus = load_corpus(folder / "etc" / f"an4_{subset}.fileids")
        return Bunch(**corpus, lexicon=Lexicon.read(folder / "etc" / "an4.dic"))

    return _fetch(_AN4, data_home, download_if_missing, load)
