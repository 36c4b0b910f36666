"""Write annotation files as their own programs do, without the package's writers."""

from xml.sax.saxutils import escape, quoteattr


def tier(name, annotations, *, parent=None, kind="default-lt", who=None):
    """An annotation is (start, end, text) in seconds, or (the parent's position, text).

    A time that is a string names an unaligned slot.
    """
    return {"name": name, "annotations": annotations, "parent": parent, "kind": kind, "who": who}


def eaf(*tiers, media=()):
    """Return an ELAN document. Each of ``media`` is a URL, or a URL and an offset in ms."""
    slots, body = {}, []
    for each in tiers:
        name, parent = each["name"], each["parent"]
        optional = {"PARENT_REF": parent, "PARTICIPANT": each["who"]}
        attributes = "".join(f" {key}={quoteattr(v)}" for key, v in optional.items() if v)
        body.append(
            f'<TIER LINGUISTIC_TYPE_REF="{each["kind"]}"{attributes} TIER_ID={quoteattr(name)}>'
        )
        for i, (*place, text) in enumerate(each["annotations"]):
            if len(place) == 2:
                first, last = (slots.setdefault(time, f"ts{len(slots)}") for time in place)
                tag, link = "ALIGNABLE", f'TIME_SLOT_REF1="{first}" TIME_SLOT_REF2="{last}"'
            else:
                tag, link = "REF", f"ANNOTATION_REF={quoteattr(f'{parent}{place[0]}')}"
                if i and each["annotations"][i - 1][0] == place[0]:
                    link += f" PREVIOUS_ANNOTATION={quoteattr(f'{name}{i - 1}')}"
            body.append(
                f"<ANNOTATION><{tag}_ANNOTATION ANNOTATION_ID={quoteattr(f'{name}{i}')} {link}>"
                f"<ANNOTATION_VALUE>{escape(text)}</ANNOTATION_VALUE></{tag}_ANNOTATION>"
                "</ANNOTATION>"
            )
        body.append("</TIER>")
    links = [(link, 0) if isinstance(link, str) else link for link in media]
    lines = [
        '<?xml version="1.0" encoding="UTF-8"?>',
        '<ANNOTATION_DOCUMENT FORMAT="3.0" VERSION="3.0">',
        '<HEADER MEDIA_FILE="" TIME_UNITS="milliseconds">',
        *(f'<MEDIA_DESCRIPTOR MEDIA_URL="{url}" TIME_ORIGIN="{ms}"/>' for url, ms in links),
        "</HEADER><TIME_ORDER>",
        *(
            f'<TIME_SLOT TIME_SLOT_ID="{slot}"'
            + ("/>" if isinstance(time, str) else f' TIME_VALUE="{round(time * 1000)}"/>')
            for time, slot in slots.items()
        ),
        "</TIME_ORDER>",
        *body,
        '<LINGUISTIC_TYPE LINGUISTIC_TYPE_ID="parts" CONSTRAINTS="Symbolic_Subdivision"/>',
        '<LINGUISTIC_TYPE LINGUISTIC_TYPE_ID="timed" CONSTRAINTS="Time_Subdivision"/>',
        "</ANNOTATION_DOCUMENT>",
    ]
    return "\n".join(lines) + "\n"


def textgrid(tiers, *, short=False, start=0, end=100):
    """Return a TextGrid of a mapping from a tier's name to its (start, end, text)."""

    def line(label, value):
        value = '"' + value.replace('"', '""') + '"' if isinstance(value, str) else value
        return f"{value}" if short else f"    {label} = {value} "

    lines = ['File type = "ooTextFile"', 'Object class = "TextGrid"', ""]
    lines += [line("xmin", start), line("xmax", end), "tiers? " * (not short) + "<exists>"]
    lines += [line("size", len(tiers)), *["item []:"] * (not short)]
    for n, (name, intervals) in enumerate(tiers.items(), 1):
        lines += [*[f"item [{n}]:"] * (not short), line("class", "IntervalTier")]
        lines += [line("name", name), line("xmin", start), line("xmax", end)]
        lines.append(line("intervals: size", len(intervals)))
        for i, values in enumerate(intervals, 1):
            lines += [f"intervals [{i}]:"] * (not short)
            lines += map(line, ("xmin", "xmax", "text"), values)
    return "\n".join(lines) + "\n"


def clock(time, mark="."):
    ms = round(time * 1000)
    return f"{ms // 3600000:02}:{ms // 60000 % 60:02}:{ms // 1000 % 60:02}{mark}{ms % 1000:03}"


def srt(intervals):
    return "".join(
        f"{i}\n{clock(a, ',')} --> {clock(b, ',')}\n{escape(text)}\n\n"
        for i, (a, b, text) in enumerate(intervals, 1)
    )


def vtt(intervals):
    cues = (f"\n{clock(a)} --> {clock(b)}\n{escape(text)}\n" for a, b, text in intervals)
    return "WEBVTT\n" + "".join(cues)


def audacity(intervals):
    return "".join(f"{a:.6f}\t{b:.6f}\t{text}\n" for a, b, text in intervals)


def elan_export(intervals):
    return "".join(
        "\t".join(["tx", "", *(f"{clock(t)}\t{round(t, 3)}" for t in (a, b, b - a)), text]) + "\n"
        for a, b, text in intervals
    )


def chat(turns, header="@Media:\ta, audio\n"):
    """Return a CHAT file of (start, end, text), each perhaps followed by its speaker."""
    lines = (
        f"*{who[0] if who else 'CHI'}:\t{text} . \x15{round(1000 * a)}_{round(1000 * b)}\x15\n"
        for a, b, text, *who in turns
    )
    people = "@Languages:\tund\n@Participants:\tCHI Target_Child, MOT Mother\n"
    return f"@UTF8\n@Begin\n{people}{header}{''.join(lines)}@End\n"


def pangloss(intervals):
    sentences = (
        f'<S id="s{i}"><AUDIO start="{a:.4f}" end="{b:.4f}"/>\n<FORM kindOf="phono">{escape(text)}'
        '</FORM>\n<TRANSL xml:lang="en">they came</TRANSL></S>\n'
        for i, (a, b, text) in enumerate(intervals)
    )
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n<!DOCTYPE TEXT SYSTEM "Archive.dtd">\n'
        '<TEXT id="a" xml:lang="und"><HEADER><SOUNDFILE href="Old/Place/a.mp3"/></HEADER>\n'
        f"{''.join(sentences)}</TEXT>\n"
    )


def timed(corpus):
    """Return the times and the text of each utterance that was loaded."""
    return [(u.start, u.end, text) for u, text in zip(corpus.data, corpus.target, strict=True)]


WRITERS = {
    "eaf": (".eaf", lambda intervals: eaf(tier("tx", intervals))),
    "long": (".TextGrid", lambda intervals: textgrid({"tx": intervals})),
    "short": (".TextGrid", lambda intervals: textgrid({"tx": intervals}, short=True)),
    "pangloss": (".xml", pangloss),
    "srt": (".srt", srt),
    "vtt": (".vtt", vtt),
    "audacity": (".txt", audacity),
    "export": (".txt", elan_export),
}
