"""Read tables of times and text: Audacity's labels, ELAN's exports, Praat's tables."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from skhmtsr._annotations import trigraphs
from skhmtsr._annotations.records import Annotation, Interval, Media, Tier
from skhmtsr._data.tables import (
    DELIMITERS,
    column_key,
    is_elan_time,
    rows,
    seconds,
    time_columns,
    unquote,
)

_Row = tuple[int, list[str]]
_MAX_TITLE_LINES = 50
_TIME = re.compile(r"-?\d{1,15}(?::\d\d?){0,3}(?:[.,]\d+)?(?:[eE][-+]?\d\d?)?")
_FRAMES = re.compile(r"\d+(:\d+){3}")
_MEDIA = re.compile(r'^"?#(\w+:.+?) -- offset: (-?\d{1,15})', re.MULTILINE)
_DECIMALS_AND_COMMAS = re.compile(r'\d\.\d+"?,"?\d[\d:]*\.\d')
_RECORDING = re.compile(r"\.(wav|flac|mp3|m4a|mp4|ogg|opus)$", re.IGNORECASE)
_ANNOTATION_ID = re.compile(r"\s\[a\d+\]$")
_COLUMNS = {
    "tier": ("tier", "tiername"),
    "speaker": ("speaker", "participant", "speakerid", "spk"),
    "recording": ("file", "filename", "datei", "fichier", "archivo"),
    "ignored": ("filepath", "annotator", "line", "index", "id", "no", "duration", "dur", ""),
}


def _filled_rows(text: str, delimiter: str) -> Iterator[_Row]:
    for line, cells in rows(text, delimiter):
        # Audacity gives a label's frequencies on a line of their own, after a backslash.
        if any(map(unquote, cells)) and cells[0] != "\\" and not re.match(r'"?#[ f]', cells[0]):
            yield line, cells


def _with_header(path: Path, names: list[str], body: Iterator[_Row]) -> Annotation:
    """Every column that is neither a time nor a label of the row is a tier."""
    times, keys = time_columns(names), [column_key(name) for name in names]
    roles = {role: [i for i, key in enumerate(keys) if key in _COLUMNS[role]] for role in _COLUMNS}
    used = {column.position for column in times.values()}.union(*roles.values())
    texts = [i for i, name in enumerate(names) if i not in used and not is_elan_time(name)]
    tiers: dict[tuple[str, int], Tier] = {}
    is_whole = not any(is_elan_time(name) for name in names)
    for line, raw in body:
        cells, where = [*map(unquote, raw), *[""] * len(names)], f"{path}, line {line}"
        if cells[: len(names)] == names:
            continue
        if any(cells[len(names) :]):
            raise ValueError(f"{where}: {len(raw)} cells, but the header has {len(names)}.")
        label = {role: cells[columns[0]] or None for role, columns in roles.items() if columns}
        time = {
            role: seconds(cells[i], where, signed=True) * (unit or 1.0)
            for role, (i, unit) in times.items()
        }
        is_whole &= all(cells[i].isdigit() and unit in (1, None) for i, unit in times.values())
        end = time["end"] if "end" in time else time["start"] + time["duration"]
        for i in texts:
            name = names[i]
            if tier := label.get("tier"):
                name = f"{tier} {name}" if len(texts) > 1 else tier
            intervals = tiers.setdefault((name, i), Tier(name)).intervals
            if (text := _ANNOTATION_ID.sub("", cells[i]).strip()) not in ("", "?"):
                labels = label.get("speaker"), label.get("recording")
                intervals.append(Interval(time["start"], end, text, line, *labels))
    return Annotation(path, list(tiers.values()), has_unit=not is_whole)


def _time_run(cells: list[str]) -> range:
    """Return the positions of the times in a row. The last cell is text, even if it is a number."""
    is_time = [bool(_TIME.fullmatch(unquote(cell))) for cell in cells]
    for first in range(min(len(cells) - 1, 4)):
        if is_time[first] and is_time[first + 1]:
            last = next((i for i in range(first, len(cells)) if not is_time[i]), len(cells) - 1)
            # A participant may be called 1.
            while last - first > 2 and cells[first].isdigit() and ":" in cells[first + 1]:
                first += 1
            return range(first, max(last, first + 2))
    return range(0)


def _start_and_end(times: list[str], where: str) -> tuple[str, str]:
    """ELAN repeats the start, the end and perhaps the duration in up to four notations."""
    if _FRAMES.fullmatch(times[0]):
        raise ValueError(f"{where}: {times[0]} counts video frames. Export the times as ss.msec.")
    if len(times) <= 3:
        return times[0], times[1]
    notations = [(time.count(":"), time.isdigit()) for time in times]
    step = notations.index(notations[0], 1) if notations[0] in notations[1:] else 1
    if ":" not in times[0]:  # a spreadsheet may have made 2 of 2.0, so compare the values
        first, second = (seconds(time, where, signed=True) for time in times[:2])
        is_doubled = abs(first * 1000 - second) < 1
        step = 2 if is_doubled or _FRAMES.fullmatch(times[1]) else 1
        step += step == 2 and bool(_FRAMES.fullmatch(times[2]))
    return times[0], times[step]


def _without_header(path: Path, table: list[_Row], delimiter: str) -> Annotation | None:
    """A row is ``[tier [participant]] start end [duration] text [file]``."""
    runs = [_time_run(cells) for _, cells in table]
    timed = [run for run in runs if run]
    if 2 * len(timed) <= len(table) and not (timed and runs[0] and delimiter == "\t"):
        return None
    # The rows agree, but for those whose text is empty or a number.
    shapes = [run for run, (_, cells) in zip(runs, table, strict=True) if any(cells[run.stop :])]
    run = Counter([shape for shape in shapes if shape] or timed).most_common(1)[0][0]
    tiers: dict[tuple[str, ...], Tier] = {}
    is_whole, has_text = True, False
    # Titles and a header may come first. A row as wide as the others, with a time in it, is none.
    first = next(
        i
        for i, (_, cells) in enumerate(table)
        if runs[i]
        or any(
            _TIME.fullmatch(unquote(cell))
            for cell in cells[run.start : run.stop]
            if len(cells) > run.stop
        )
    )
    has_ids = len(table) > 2 and len({re.sub(r"\d", "", cells[0]) for _, cells in table}) == 1
    has_ids &= len({cells[0] for _, cells in table}) == len(table)
    for line, raw in table[first:]:
        cells, where = [*map(unquote, raw), *[""] * run.stop], f"{path}, line {line}"
        times = cells[run.start : run.stop]
        if not all(map(_TIME.fullmatch, times)):
            raise ValueError(
                f"{where}: {delimiter.join(raw)!r:.80} lacks the start and the end that the other "
                "lines have. Add them, or join it to the line above."
            )
        start, end = _start_and_end(times, where)
        is_whole &= start.isdigit() and end.isdigit()
        is_bare = delimiter == "\t" and not raw[0].startswith('"')
        rest = [unquote(cell, keep_plain=is_bare) for cell in raw[run.stop :]]
        files = [unquote(cell) for cell in rest[1:] if unquote(cell).lower().endswith(".eaf")]
        file = files[0] if files else None
        parts = filter(None, rest[:1] if file else rest)
        text = (" " if delimiter == "\t" else delimiter + " ").join(parts)
        if run.start or file:
            text = _ANNOTATION_ID.sub("", unquote(text))
        name, speaker = (*cells[: run.start], "", "")[:2]
        if _RECORDING.search(name):
            name, file = "", name
        name = "" if has_ids else name
        tier = tiers.setdefault((name, speaker), Tier(name, speaker=speaker or None))
        if text := text.strip():
            has_text = True
            span = seconds(start, where, signed=True), seconds(end, where, signed=True)
            tier.intervals.append(Interval(*span, text, line, recording=file))
    spans = [interval for tier in tiers.values() for interval in tier.intervals]
    if delimiter != "\t" and (
        not has_text or len(table) < 2 or any(i.end < i.start for i in spans)
    ):
        return None
    return Annotation(path, list(tiers.values()), has_unit=not is_whole)


def parse_table(path: Path, text: str) -> Annotation | None:
    """Return the tiers of a table with times, or None for any other text."""
    if declared := re.match(r'"?sep=([^\w"\n])[^\n]*', text, re.IGNORECASE):
        text = text[declared.end() :]
    if re.match(r"[^\n]*\btmin\b", text) and trigraphs.has_trigraphs(text):  # from Praat
        text = trigraphs.decoded(text)
    delimiters = [d for d in (declared[1] if declared else DELIMITERS) if d in text]
    annotation = None
    for delimiter in delimiters:
        body = _filled_rows(text, delimiter)
        for _, cells in islice(body, _MAX_TITLE_LINES):
            names = [unquote(cell) for cell in cells]
            if len(names) > 2 and len(time_columns(names)) == 2:
                annotation = _with_header(path, names, body)
                break
        if annotation:
            break
    # In prose, commas between numbers do not make a table.
    is_table = declared or path.suffix.lower() == ".csv" or _DECIMALS_AND_COMMAS.search(text)
    for delimiter in delimiters:
        if not annotation and (is_table or delimiter != ","):
            annotation = _without_header(path, list(_filled_rows(text, delimiter)), delimiter)
    if annotation:
        annotation.media = [Media((link,), int(ms) / 1000) for link, ms in _MEDIA.findall(text)]
        for tier in annotation.tiers:
            tier.intervals.sort(key=lambda interval: interval[:2])
    return annotation
