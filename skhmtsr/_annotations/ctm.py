"""Write NIST CTM lines."""

from collections.abc import Sequence

from skhmtsr._annotations.records import Draft
from skhmtsr._annotations.segments import Segment, one_field


def ctm_text(name: object, segments: Sequence[Segment], channel: int = 1) -> str:
    """Return a line per segment: name, channel, start, duration, label and any confidence."""
    lines = []
    for segment in segments:
        start, end = round(segment.start, 3), round(segment.end, 3)
        line = f"{one_field(name)} {channel} {start:.3f} {end - start:.3f}"
        line += f" {one_field(segment.label)}"
        lines.append(line if segment.confidence is None else f"{line} {segment.confidence:.3f}")
    return "".join(f"{line}\n" for line in lines)


def draft_ctm(draft: Draft) -> str:
    """Return lines in the order of channel and time, as sclite requires."""
    lines = []
    for channel in sorted({phrase.channel or 0 for phrase in draft.segments}):
        own = (phrase for phrase in draft.segments if (phrase.channel or 0) == channel)
        marks = sorted((s for p in own for s in getattr(p, draft.level)), key=lambda s: s.start)
        lines.append(ctm_text(draft.id or draft.target.stem, marks, channel + 1))
    return "".join(lines)
