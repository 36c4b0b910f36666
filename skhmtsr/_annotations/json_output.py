"""Write results as JSON."""

import json
import math
from collections.abc import Sequence
from typing import Any

from skhmtsr._annotations.records import Draft
from skhmtsr._annotations.segments import Phrase, Segment


def rounded(value: float | None) -> float | None:
    """Return a number as JSON output has it."""
    return round(float(value), 4) if value is not None and math.isfinite(value) else None


def segment_record(segment: Segment) -> dict[str, Any]:
    """Return a segment as JSON output has it."""
    values = {name: getattr(segment, name) for name in ("start", "end", "score", "confidence")}
    record: dict[str, Any] = {"label": segment.label}
    record |= {name: rounded(value) for name, value in values.items() if value is not None}
    if isinstance(segment, Phrase):
        record = {"text": record.pop("label"), "speaker": segment.speaker, **record}
        record["words"] = list(map(segment_record, segment.words))
    return record


def draft_record(draft: Draft) -> dict[str, Any]:
    """Return a recording's text as JSON output has it."""
    words = [word for phrase in draft.segments for word in phrase.words]
    phones = [phone for phrase in draft.segments for phone in phrase.phones]
    record = {"id": draft.id, "path": draft.media, "duration": rounded(draft.duration)}
    record["text"] = " ".join(word.label for word in words)
    lists: dict[str, Sequence[Segment]] = {"segments": draft.segments, "words": words}
    lists |= ({"phones": phones} if phones else {}) | dict(draft.passed_over)
    return record | {name: [*map(segment_record, parts)] for name, parts in lists.items()}


def draft_json(draft: Draft) -> str:
    """Return one line of JSON."""
    return json.dumps(draft_record(draft), ensure_ascii=False) + "\n"
