"""Find the recording that an annotation file describes."""

import contextlib
import os
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path, PurePosixPath
from typing import NamedTuple
from urllib.parse import unquote

from skhmtsr._annotations.formats import is_tiered
from skhmtsr._annotations.records import Annotation, Media, Tier
from skhmtsr._audio.suffixes import RECORDING_SUFFIXES, is_recording, needs_pyav
from skhmtsr._data.finder import is_clutter, n_shared, name_key
from skhmtsr._data.text import nfc

_MAX_NEIGHBOURS = 200
_MEDIA_FOLDER = re.compile(r"audio|wav|media|sound|record|video|mp3|clip", re.IGNORECASE)


class Pair(NamedTuple):
    """An annotation, its recording, and the time in the recording at which the tiers start."""

    annotation: Annotation
    recording: Path
    offset: float = 0.0
    others: tuple[Path, ...] = ()  # of the same event, such as the video


def _paths(link: str) -> list[PurePosixPath]:
    """Return what a link may mean: ELAN escapes spaces in some versions only."""
    path = re.sub(r"^file:(//(localhost)?(?=/))?", "", link.strip().replace("\\", "/"), flags=re.I)
    path = re.sub(r"^/+(?=[A-Za-z]:/|\.\.?/)", "", path)
    return [PurePosixPath(form) for form in dict.fromkeys((path, unquote(path)))]


def by_recording(annotation: Annotation) -> list[Annotation]:
    """Split a table that covers several recordings."""
    parts: dict[str | None, dict[Tier, Tier]] = defaultdict(dict)
    for tier in annotation.tiers:
        for interval in tier.intervals:
            tiers = parts[interval.recording]
            if tier not in tiers:
                tiers[tier] = replace(tier, intervals=[])
            tiers[tier].intervals.append(interval)
    if set(parts) <= {None}:
        return [annotation]
    return [
        replace(annotation, tiers=list(tiers.values()), media=[Media((name,))] if name else [])
        for name, tiers in parts.items()
    ]


def _listed(folder: Path) -> list[Path]:
    with contextlib.suppress(OSError):
        return sorted(folder / name for name in os.listdir(folder) if not is_clutter(name))
    return []


def _around(folder: Path) -> Iterator[Path]:
    """Yield the files in a folder, in those in it, above it, and in media folders beside it."""
    above = Path(os.path.abspath(folder)).parent
    beside = [path for path in _listed(above) if _MEDIA_FOLDER.search(path.name)]
    below = islice(filter(os.path.isdir, _listed(folder)), _MAX_NEIGHBOURS)
    for place in dict.fromkeys([folder, *below, above, *beside[:_MAX_NEIGHBOURS]]):
        yield from _listed(place)


class Recordings:
    """The recordings in a corpus and near it, by name."""

    def __init__(self, folder: Path, files: Sequence[Path]) -> None:
        self._folder = folder
        self._inside = self._by_stem(files)
        self._nearby: dict[str, list[Path]] | None = None
        self._described = {path.with_suffix("") for path in files if is_tiered(path)}

    @staticmethod
    def _by_stem(files: Sequence[Path]) -> dict[str, list[Path]]:
        index = defaultdict(list)
        for path in filter(is_recording, files):
            index[name_key(path.stem)].append(path)
        return index

    def _named(self, stem: str, suffix: str, near: Path, *, outside: bool) -> Path | None:
        """Return the nearest recording with a stem, by preference with the suffix too."""
        if outside and self._nearby is None:
            self._nearby = self._by_stem(list(_around(self._folder)))
        index = self._nearby or {} if outside else self._inside

        def distance(path: Path) -> tuple[bool, int, int, bool, int]:
            common = n_shared(path.parent.parts, near.parts)
            alike = len(set(path.parent.parts) & set(near.parts))  # as in wav/ann and eaf/ann
            kind = path.suffix.lower()
            return (
                path.parent != near,
                -common,
                -alike,
                kind != suffix,
                RECORDING_SUFFIXES.index(kind),
            )

        candidates = sorted(index.get(name_key(stem), []), key=distance)
        if len(candidates) > 1 and distance(candidates[0]) == distance(candidates[1]):
            exact = [path for path in candidates[:2] if nfc(path.stem) == nfc(stem)]
            return exact[0] if len(exact) == 1 else None
        return candidates[0] if candidates else None

    def _linked(self, media: Media, near: Path, *, outside: bool) -> Path | None:
        paths = [path for link in media.links for path in _paths(link)]
        for path in paths:
            # Another computer's share is never opened.
            if not str(path).startswith("//") and ":/" not in str(path)[2:]:
                place = Path(os.path.normpath(near / path))
                is_near = not path.is_absolute() and place.is_relative_to(self._folder)
                if (outside or is_near) and is_recording(place) and os.path.isfile(place):
                    return place
        namesakes = (self._named(p.stem, p.suffix.lower(), near, outside=outside) for p in paths)
        return next(filter(None, namesakes), None)

    def _namesake(self, path: Path, *, outside: bool) -> Path | None:
        """Find talk.wav for talk.eaf, and also for talk.en.srt or talk_labels.txt."""
        stems = [
            path.stem[: cut.start()] for cut in re.finditer(r"[._ -]+(?=[^\W\d]|\()", path.stem)
        ]
        for stem in (path.stem, *reversed(stems)):
            if recording := self._named(stem, "", path.parent, outside=outside):
                return recording
        return None

    def pair(self, annotation: Annotation) -> Pair | None:
        """Return an annotation with its recording: sound before video, the corpus before all."""
        path = annotation.path
        is_table = any(i.recording for tier in annotation.tiers for i in tier.intervals[:1])
        for outside in (False, True):
            targets = [(self._linked(m, path.parent, outside=outside), m) for m in annotation.media]
            linked = [(recording, media) for recording, media in targets if recording]
            # A link stands in for another only if its own file is not there.
            linked.sort(key=lambda pair: (needs_pyav(pair[0]), not _is_link_to(*pair)))
            own = None if is_table else self._named(path.stem, "", path.parent, outside=outside)
            # A file that was copied as a template still links the recording of the original.
            is_copy = own and all(
                name_key(recording.stem) != name_key(path.stem)
                and recording.with_suffix("") in self._described
                for recording, _ in linked
            )
            if linked and not is_copy:
                recording, media = linked[0]
                return Pair(annotation, recording, media.offset, tuple(r for r, _ in linked[1:]))
            if own:
                return Pair(annotation, own, 0.0 if linked else _offset(annotation.media, own))
            if not annotation.media and (own := self._namesake(path, outside=outside)):
                return Pair(annotation, own)
        return None


def pair_of(annotation: Annotation) -> Pair | None:
    """Return a lone annotation with its recording, which is looked for in and near its folder."""
    folder = annotation.path.absolute().parent
    return Recordings(folder, sorted(folder.iterdir())).pair(annotation)


def _suffixes(media: Media) -> set[str]:
    return {path.suffix.lower() for link in media.links for path in _paths(link)}


def _is_link_to(recording: Path, media: Media) -> bool:
    return recording.suffix.lower() in _suffixes(media) or not (
        needs_pyav(recording) or any(needs_pyav(Path("a" + s)) for s in _suffixes(media))
    )


def _offset(linked: Sequence[Media], renamed: Path) -> float:
    """Return the offset of the link that a renamed recording most likely was."""
    alike = [media for media in linked if _is_link_to(renamed, media)] or linked
    return alike[0].offset if alike else 0.0


def link_names(annotation: Annotation) -> list[str]:
    """Return the names of the files that an annotation links."""
    names = (_paths(link)[-1].name for media in annotation.media for link in media.links)
    return list(dict.fromkeys(names))


def no_recording(annotation: Annotation) -> str:
    """Say that an annotation's recording is missing, and what to do."""
    names = " or ".join(link_names(annotation)[:3]) or f"{annotation.path.stem}.wav"
    return f"{annotation.path} has no recording. Put {names} beside it"
