"""Write who speaks when, as NIST RTTM lines."""

from skhmtsr._annotations.records import Draft
from skhmtsr._annotations.segments import distinct_fields, one_field

UNKNOWN_SPEAKER = "unknown"


def draft_rttm(draft: Draft) -> str:
    """Return a line per segment: recording, channel, start, duration and speaker."""
    name, lines = one_field(draft.id or draft.target.stem), []
    fields = distinct_fields(phrase.speaker or UNKNOWN_SPEAKER for phrase in draft.segments)
    for phrase in draft.segments:
        start, end = round(phrase.start, 3), round(phrase.end, 3)
        place = f"{name} {(phrase.channel or 0) + 1} {start:.3f} {end - start:.3f}"
        speaker = fields[phrase.speaker or UNKNOWN_SPEAKER]
        lines.append(f"SPEAKER {place} <NA> <NA> {speaker} <NA> <NA>\n")
    return "".join(lines)
