import csv
import io
import random

import pytest

from skhmtsr._annotations.formats import read_annotation
from skhmtsr.datasets import load_corpus
from tests.annotation_files import WRITERS, eaf, textgrid, tier
from tests.damage import damaged, sentence


def intervals(rng):
    ms = sorted(rng.sample(range(1, 600), 2 * rng.randint(1, 5)))
    return [
        (a * 97 / 1000, b * 97 / 1000, sentence(rng))
        for a, b in zip(ms[::2], ms[1::2], strict=True)
    ]


def manifest(rows, rng):
    out, order = io.StringIO(), rng.sample(range(4), 4)
    delimiter = rng.choice(",;\t|")
    writer = csv.writer(
        out, delimiter=delimiter, quoting=rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    )
    for row in [("start", "end", "text", "path"), *((*row, "a.wav") for row in rows)]:
        writer.writerow([row[i] for i in order])
    return out.getvalue()


def kaldi(rows):
    return {
        "wav.scp": "r a.wav\n",
        "segments": "".join(f"u{i} r {a} {b}\n" for i, (a, b, _) in enumerate(rows)),
        "text": "".join(f"u{i} {text}\n" for i, (_, _, text) in enumerate(rows)),
    }


def corpus_files(name, rows, rng):
    if name == "manifest":
        return {"m.csv": manifest(rows, rng)}
    if name == "kaldi":
        return kaldi(rows)
    if name == "tree":
        words = [(i, word) for i, (_, _, text) in enumerate(rows) for word in text.split(" ")]
        ref = tier("ref@A", [(a, b, "") for a, b, _ in rows])
        tx = tier("tx@A", words, parent="ref@A", kind="parts")
        return {"a.eaf": eaf(ref, tx, media=["file:///gone/a.wav"])}
    suffix, write = WRITERS[name]
    return {"a" + suffix: write(rows)}


LAYOUTS = [*WRITERS, "tree", "manifest", "kaldi"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", LAYOUTS)
def test_what_is_written_reads_back(files, name):
    files({}, ["a.wav"], seconds=60)
    for seed in range(40):
        rows = intervals(rng := random.Random(seed))
        encoding = rng.choice(["utf-8", "utf-8-sig", "utf-16"])
        corpus = load_corpus(files(corpus_files(name, rows, rng), encoding=encoding))
        assert list(corpus.target) == [text for _, _, text in rows], seed
        times = [time for u in corpus.data for time in (u.start, u.end)]
        assert times == pytest.approx([time for row in rows for time in row[:2]]), seed


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", LAYOUTS)
def test_damage_is_refused_by_name_or_gives_usable_utterances(files, name):
    n_refused = 0
    files({}, ["a.wav"], seconds=60)
    for seed in range(120):
        rng = random.Random(seed)
        texts = corpus_files(name, intervals(rng), rng)
        folder = files(texts)
        path = folder / rng.choice(sorted(texts))
        path.write_bytes(damaged(path.read_bytes(), rng))
        try:
            corpus = load_corpus(folder if name == "kaldi" else path)
        except (ValueError, FileNotFoundError) as error:
            assert str(folder if name == "kaldi" else path) in str(error), seed
            n_refused += 1
        else:
            assert all(u.end is None or 0 <= (u.start or 0) < u.end for u in corpus.data), seed
    assert 0 < n_refused < 120


def test_textgrids_agree_with_praatio(tmp_path):
    praat, path = pytest.importorskip("praatio.textgrid"), tmp_path / "a.TextGrid"
    for seed in range(10):
        grid, rows = praat.Textgrid(), intervals(random.Random(seed))
        grid.addTier(praat.PointTier("bell", [(1.0, "ding")], 0, 60))
        grid.addTier(praat.IntervalTier("Mary", rows, 0, 60))
        grid.save(str(path), ("long_textgrid", "short_textgrid")[seed % 2], True)
        bell, mary = read_annotation(path).tiers
        assert (bell.intervals, [interval[:3] for interval in mary.intervals]) == ([], rows)


ONE = eaf(tier("tx", [(1, 2, "WORD")]))
GRID = textgrid({"tx": [(1, 2, "a"), (2, 3, "b")]})
ENTITY = '<!DOCTYPE a [<!ENTITY e SYSTEM "other.txt"><!ENTITY f "ha">]>\n<ANNOTATION_DOC'


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        (
            "a.eaf",
            ONE.replace("<ANNOTATION_DOC", ENTITY).replace("WORD", "&e;&f;"),
            "line 2: .*DOCTYPE",
        ),
        ("a.eaf", ONE[:400], r"line \d+: the XML is damaged or cut short"),
        ("a.eaf", "<html></html>", "not an ELAN file"),
        (
            "a.eaf",
            ONE.replace('REF2="ts1"', 'REF2="ts7"'),
            "line 9: .*slot that is not in the file",
        ),
        ("a.eaf", ONE.replace('"2000"', '"2 s"'), "line 6: '2 s' is not a time"),
        ("a.eaf", eaf(tier("tx", [(0, "loop")], parent="tx")), "leads to no timed annotation"),
        ("a.TextGrid", GRID[:-20], "line 2.: expected .*the file ends"),
        (
            "a.TextGrid",
            GRID.replace("size = 2", "size = 1"),
            "line 20: .*'size' above it is too small",
        ),
        (
            "a.TextGrid",
            GRID.replace("xmax = 2", "xmax = 2,5"),
            "line 17: expected an end time.*'2,5'",
        ),
        ("a.TextGrid", "ooBinaryFile\bTextGrid", "Save as text file"),
        ("a.srt", "1\n00:00:01,000 --> 00:00\u200b:02\nhi", "line 2: .* is not two times"),
        ("a.txt", "tx\t00:00:01:12\t00:00:02:00\thi", "line 1: .*video frames"),
    ],
    ids=range(12),
)
def test_errors_name_the_place(files, name, text, message):
    with pytest.raises(ValueError, match=f"{name}.*{message}"):
        read_annotation(files({name: text}) / name)


def test_subtitles_lose_their_markup(files):
    vtt = (
        "WEBVTT - a talk\nKind: captions\n\nSTYLE\n::cue { color: red }\n\nintro\n"
        "00:01.000 --> 00:02.000 line:0\n<v.loud Ana>one <i>two</i>\n<00:01.500><c>R&amp;D</c>\n\n"
        "NOTE not speech\n\n7\n01:00:03.000 --> 01:00:04.000\n42\n"
    )
    srt = "1\n0:00:01,000 --> 0:00:02,000\n{\\an8}<font color=red>10</font>\n"
    srt += "2\n0:00:03,0 --> 0:00:04,0\n20"
    folder = files({"a.vtt": vtt, "a.srt": srt})
    found = [read_annotation(folder / name).tiers[0].intervals for name in ("a.vtt", "a.srt")]
    assert [(i.start, i.text, i.speaker) for cues in found for i in cues] == [
        (1, "one two R&D", "Ana"),
        (3603, "42", None),
        (1, "10", None),
        (3, "20", None),
    ]


def test_an_eaf_in_the_code_page_that_it_declares(files):
    text = ONE.replace("UTF-8", "ISO-8859-1").replace("WORD", "été")
    annotation = read_annotation(files({"a.eaf": text}, encoding="latin-1") / "a.eaf")
    assert annotation.tiers[0].intervals[0].text == "été"
