from pathlib import Path

import pytest

from skhmtsr.datasets import load_corpus
from skhmtsr.datasets._folders import annotation_beside, transcript_beside
from tests.annotation_files import WRITERS, audacity, eaf, srt, textgrid, tier, timed

pytestmark = pytest.mark.filterwarnings("error")

SAID = [(1.0, 2.5, "ŋa ké"), (4.0, 6.25, 'tu "mo" & <unk>')]
MEANT = [(1.0, 2.5, "I came"), (4.0, 6.25, "you left")]
REPLY = [(2.0, 3.5, "ee ee"), (7.0, 8.0, "wa ni")]
PLAIN = eaf(tier("tx", SAID))


def under(intervals):
    return [(i, text) for i, (_, _, text) in enumerate(intervals)]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_utterances(files, name, encoding):
    suffix, write = WRITERS[name]
    folder = files(
        {"a" + suffix: write(SAID).replace("\n", "\r\n")}, ["a.wav"], encoding, seconds=10
    )
    for path in (folder, folder / f"a{suffix}", folder / "a.wav"):
        corpus = load_corpus(path)
        assert timed(corpus) == SAID
        assert {u.data for u in corpus.data} == {str(folder / "a.wav")}
        assert set(corpus.sources) == {str(folder / f"a{suffix}")}
        assert [(u.start, u.end) for u in corpus.untranscribed] == [(0, 1), (2.5, 4), (6.25, 10)]


def toolbox(who, intervals, references):
    ref, tx, mb = (f"{name}@{who}" for name in ("ref", "tx", "mb"))
    return [
        tier(ref, [(a, b, references.format(i)) for i, (a, b, _) in enumerate(intervals)], who=who),
        tier(f"ft@{who}", under(MEANT), parent=ref),
        tier(tx, under(intervals), parent=ref),
        tier(mb, [(0, "ŋ-"), (0, "a")], parent=tx, kind="parts"),
        tier(f"ge@{who}", [(0, "1SG"), (1, "come")], parent=mb),
        tier(f"nt@{who}", [(1, "check this")], parent=ref),
    ]


@pytest.mark.parametrize("references", ["", "story.{:03}"])
def test_a_toolbox_tree_with_two_speakers(talk, references):
    document = eaf(*toolbox("Ana", SAID, references), *toolbox("Bo", REPLY, references))
    corpus = talk("a.eaf", document)
    assert timed(corpus) == sorted(SAID + REPLY)
    assert list(corpus.speakers) == ["Ana", "Bo", "Ana", "Bo"]
    assert corpus.overlaps == 2
    assert "tx@Ana ('ŋa ké'), tx@Bo" in corpus.notes[0]
    assert "2 of 4 utterances overlap" in corpus.notes[1]
    for tiers in ("ft@*", "FT", ["ft@Ana", "ft@Bo"]):
        assert set(talk("a.eaf", document, tiers=tiers).target) == {"I came", "you left"}
    one = talk("a.eaf", document, tiers="tx@Ana")
    assert [(u.start, u.end) for u in one.untranscribed] == [(0, 1), (8, 10)]
    with pytest.raises(ValueError, match=r"(?s)no tier 'tz' in .*a\.eaf.*tx@Bo \(2\): ee ee"):
        talk("a.eaf", document, tiers=["tx", "tz"])


WORDS = [(i, word) for i, (_, _, text) in enumerate(SAID) for word in text.split()]
NUMBERS = [(a, b, str(i)) for i, (a, b, _) in enumerate(SAID, 1)]
ONE_PLAUSIBLE = {
    "flex": [
        tier("A_phrase-segnum-en", NUMBERS),
        tier("A_phrase-gls-en", under(MEANT), parent="A_phrase-segnum-en"),
        tier("A_phrase-txt-qaa", under(SAID), parent="A_phrase-segnum-en"),
        tier("A_word-txt-qaa", WORDS, parent="A_phrase-txt-qaa", kind="parts"),
    ],
    "words alone": [tier("ref", NUMBERS), tier("tx", WORDS, parent="ref", kind="parts")],
    "saymore": [tier("Transcription", SAID), tier("Phrase Free Translation", MEANT)],
    "by type": [tier("Ana", SAID), tier("Ana-2", MEANT, kind="Übersetzung")],
    "numbered root": [tier("Segments", NUMBERS), tier("Abui", under(SAID), parent="Segments")],
    "notes": [tier("default", SAID), tier("Comments", REPLY)],
    "initials": [tier("GE-Spch", SAID), tier("GE-IPA", under(MEANT), parent="GE-Spch")],
    "english text": [tier("English text", MEANT), tier("Tamang text", SAID)],
    "corrected draft": [
        tier("text", SAID),
        tier("words", [(1.0, 1.4, "na"), (8.0, 8.5, "stale")], parent="text", kind="timed"),
        tier("confidence", [(0, "0.52"), (1, "0.31")], parent="words"),
        tier("skipped", [(7.0, 8.0, "skipped speech")]),
    ],
    "unaligned slots": [
        tier("tx", [(1.0, "x", "ŋa"), ("x", 2.5, "ké"), (4.0, 6.25, SAID[1][2])][::-1])
    ],
    "timed words": [
        tier("ref", NUMBERS),
        tier("tx", [(1.0, 1.5, "ŋa"), (1.5, 2.5, "ké"), (4.0, 4.3, "tu"), (4.3, 4.6, '"mo"'),
                    (4.6, 5.0, "&"), (5.0, 6.25, "<unk>")], parent="ref", kind="timed"),
    ],
}  # fmt: skip


@pytest.mark.parametrize("name", ONE_PLAUSIBLE)
def test_the_one_plausible_tier_is_taken(talk, name):
    assert timed(talk("a.eaf", eaf(*ONE_PLAUSIBLE[name]))) == SAID


@pytest.mark.parametrize(
    "tiers",
    [
        [tier("Abui", SAID), tier("English", under(MEANT), parent="Abui")],
        [tier("Abui", SAID, who="Ana"), tier("B", MEANT, who="Translator")],
        [tier("Abui", SAID), tier("text", under(MEANT), parent="Abui")],
        [tier("Abui", SAID), tier("English", MEANT, kind="text")],
        [tier("Abui", SAID), tier("B", [(1.2, 2.2, "I came")])],
        [tier("tx@aa", SAID), tier("tx@en", MEANT)],
        [tier("tx", SAID), tier("tx2", under(MEANT), parent="tx")],
    ],
)
def test_a_translation_that_could_be_mistaken_stops_the_load(talk, tiers):
    with pytest.raises(ValueError, match=r"(?s)a\.eaf.*--tier NAME.*\(2\): tu.*(you left|I came)"):
        talk("a.eaf", eaf(*tiers))
    assert timed(talk("a.eaf", eaf(*tiers), tiers=tiers[0]["name"])) == SAID


def test_a_file_that_is_only_translated_is_not_trained_on(files):
    both = eaf(tier("tx", SAID), tier("Tok", under(MEANT), parent="tx"))
    texts = {"a.eaf": both, "b.eaf": eaf(tier("Tok", MEANT)), "c.eaf": eaf(tier("ft", MEANT))}
    folder = files(texts, ["a.wav", "b.wav", "c.wav", "d.wav"], seconds=10)
    corpus = load_corpus(folder)
    assert timed(corpus) == SAID
    whole = [Path(u.data).name for u in corpus.untranscribed if u.start is None]
    assert whole == ["b.wav", "c.wav", "d.wav"]
    assert len({u.id for u in (*corpus.data, *corpus.untranscribed)}) == 8
    with pytest.raises(ValueError, match=r"(?s)c\.eaf has no tier that.*ft \(2\): you left"):
        load_corpus(folder / "c.eaf")


def test_tiers_named_after_people_are_speakers(talk):
    corpus = talk("a.TextGrid", textgrid({"Mary": SAID, "John": REPLY, "Mary - phones": MEANT}))
    assert list(corpus.speakers) == ["Mary", "John", "Mary", "John"]
    assert list(talk("a.TextGrid", textgrid({"Abui": SAID})).speakers) == [None, None]


@pytest.mark.parametrize(
    ("link", "audio"),
    [
        ("file:///C:/Users/me/Field%20Trip/My%20Talk.WAV", "in/my talk.wav"),
        (r"file://server/share\old\talk.wav", "in/media/talk.flac"),
        ("file:///Volumes/gone/talk.wav", "talk.wav"),
        ("file:///Volumes/gone/talk.wav", "Audio/talk.wav"),
        ("../elsewhere/talk.wav", "elsewhere/talk.wav"),
        ("file:///Volumes/gone/talk.wav", "in/a.wav"),
    ],
)
def test_stale_links(files, link, audio):
    folder = files({"in/a.eaf": eaf(tier("tx", SAID), media=[(link, 500)])}, [audio], seconds=10)
    corpus = load_corpus(folder / "in")
    assert (corpus.data[0].data, corpus.data[0].start) == (str(folder / audio), 1.5)


def test_each_linked_file_has_its_own_offset(files):
    media = [("file:///x/cam.mp4", 200), ("file:///x/mic.wav", 3000)]
    folder = files(
        {"a.eaf": eaf(tier("tx", SAID), media=media)}, ["cam.mp4", "mic.wav"], seconds=10
    )
    corpus = load_corpus(folder)
    assert {u.data for u in (*corpus.data, *corpus.untranscribed)} == {str(folder / "mic.wav")}
    assert corpus.data[0].start == 4
    (folder / "mic.wav").unlink()
    assert load_corpus(folder).data[0].start == 1.2
    (folder / "cam.mp4").unlink()
    with pytest.raises(FileNotFoundError, match=r"a\.eaf has no recording. Put cam\.mp4 or mic"):
        load_corpus(folder)


def test_a_video_and_its_sound_with_one_name_keep_their_offsets(files):
    media = [("file:///x/a.mp4", 200), ("file:///x/a.wav", 3000)]
    folder = files({"a.eaf": eaf(tier("tx", SAID), media=media)}, ["a.wav"], seconds=10)
    assert load_corpus(folder).data[0].start == 4


def test_a_copied_file_goes_with_its_own_recording(files):
    texts = {
        f"{n}.eaf": eaf(tier("tx", s), media=["./a.wav"]) for n, s in [("a", SAID), ("b", REPLY)]
    }
    corpus = load_corpus(files(texts, ["a.wav", "b.wav"], seconds=10))
    assert [Path(u.data).stem for u in corpus.data] == ["a", "a", "b", "b"]


def test_speech_is_not_read_twice(files):
    folder = files({"a.eaf": PLAIN, "a.srt": srt(MEANT), "a.txt": "Notes"}, ["a.wav"], seconds=10)
    assert timed(load_corpus(folder)) == SAID
    files({"a draft.eaf": eaf(tier("text", [*MEANT, REPLY[1]]), media=["a.wav"])})
    with pytest.warns(UserWarning, match="transcribe the same speech"):
        assert timed(load_corpus(folder)) == [*SAID, REPLY[1]]


def test_an_aligners_textgrid_does_not_displace_the_transcript(files):
    grid = textgrid({"words": [(1, 1.3, "one"), (50, 50.5, "two")]})
    folder = files({"a.txt": "one two", "a.TextGrid": grid}, ["a.wav"])
    assert timed(load_corpus(folder)) == [(None, None, "one two")]
    assert annotation_beside(folder / "a.wav", None) is None


@pytest.mark.parametrize("name", ["Labels 1.txt", "a_labels.txt", "labels/a.txt", "a.wav.txt"])
def test_labels_under_another_name(talk, name):
    assert timed(talk(name, audacity(SAID))) == SAID


TWO = [(1.0, 2.5, "one"), (4.0, 6.0, "two")]
HEADER = "Begin Time - hh:mm:ss.ms\tEnd Time - hh:mm:ss.ms\tDuration - msec\ttx\tft\n"


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.txt", "1,000000\t2,500000\tone\n\\\t100.0\t3000.0\n3\t3.5\t\n4\t6\ttwo\n"),
        ("a.txt", "start\tend\ttext\n1000\t2500\tone\n4000\t6000\ttwo\n"),
        ("a.txt", "8000 20000 one\n32000 48000 two\n"),
        ("a.txt", "10000000 25000000 one -3.5\n25000000 40000000 sil\n40000000 60000000 two\n"),
        ("a.lab", "1.0 2.5 one\n4.0 6.0 two\n"),
        ("a.lab", "#\n1.0 125 pau\n2.5 125 one\n4.0 125 pau\n6.0 125 two\n"),
        ("a.txt", "[00:01.000 --> 00:02.500]  one\n[00:04.000 --> 00:06.000]  two\n"),
        ("a.txt", "[0:01] one\n[0:02.5]\n[0:04]\ntwo\n[0:06]"),
        ("a.txt", srt(TWO)),
        ("a.txt", "u1\t1\t2.5\tone\nu2\t3\t4\t\nu3\t4\t6\ttwo\n"),
        ("all.txt", "a.wav\t1\t2.5\tone\na.wav\t4\t6\ttwo\n"),
        ("a.txt", "1.0,2.5,one\n4.0,6.0,two\n"),
        ("a.txt", 'Labels\n\n"1.0E+00"\t"2.5"\t"one"\n"4.0E+00"\t"6"\t"two"\n'),
        ("a.txt", "tx\tAna\t1.0\t2.5\tone\nft\tAna\t1.0\t2.5\tuno\ntx\tAna\t4.0\t6.0\ttwo\n"),
        ("a.txt", HEADER + "00:00:01.000\t00:00:02.500\t1500\tone\tuno\n0:04\t0:06\t2\ttwo\t"),
        ("a.csv", '"tx","",1.0,2.5,1.5,"one"\n"tx","",4.0,6.0,2.0,"two"\n'),
        ("a.csv", "Anfangszeit - msec;Endzeit - msec;tx\n1000;2500;one\n4000;6000;two\n"),
        ("a.tsv", "tmin\ttier\ttext\ttmax\n1\tMary\tone\t2.5\n4\tMary\ttwo\t6\n"),
        ("all.txt", "tx\t\t1.0\t2.5\tone\ta.eaf\ntx\t\t4.0\t6.0\ttwo\ta.eaf\n"),
        ("all.tsv", "Begin Time - msec\tEnd Time - msec\ttx\tFile\n1000\t2500\tone\ta.eaf\n4000\t6000\ttwo\ta.eaf"),  # noqa: E501
    ],
)  # fmt: skip
def test_times_beside_the_audio_are_never_words(talk, tmp_path, name, text):
    assert timed(talk(name, text)) == TWO
    assert transcript_beside(tmp_path / "a.wav", None) in ("one two", None)


def test_timit(talk):
    assert timed(talk("a.TXT", "0 46797 She had it.\n")) == [(0, 46797 / 8000, "She had it.")]


@pytest.mark.parametrize(
    "text", ["10 20 dollars", "1984 2001 were years", "1 2 3\n4 5 6", "1.5 2.5 m", "10:30 it is"]
)
def test_words_that_are_numbers_are_never_times(talk, text):
    assert timed(talk("a.txt", text)) == [(None, None, " ".join(text.split()))]


def test_timed_words_become_phrases(talk):
    words = [(1, 1.3, "a"), (1.3, 1.6, "b"), (1.6, 2, "c"), (2, 3, "sil"), (3, 3.4, "d")]
    assert timed(talk("a.txt", audacity(words))) == [(1, 2, "a b c"), (3, 3.4, "d")]


def test_times_that_cannot_be_right(talk):
    wrong = [(3, 3, "point"), (8, 14, "cut"), (20, 21, "beyond")]
    with pytest.warns(UserWarning, match=r"3 annotations are left out, such as .*a\.txt, line 3"):
        assert timed(talk("a.txt", audacity(SAID + wrong))) == SAID
    with pytest.raises(ValueError, match=r"line 1, past the end of a\.wav at 10\.0 s"):
        talk("a.txt", audacity(wrong[1:]))
    with pytest.raises(ValueError, match=r"line 3: 'and more' lacks the start"):
        talk("a.txt", audacity(SAID) + "and more")
    with pytest.raises(ValueError, match=r"line 1: 'n/a.* lacks the start"):
        talk("a.txt", "n/a\t0.5\tfirst\n" + audacity(SAID))
    with pytest.warns(UserWarning, match="seems to have times in it"):
        talk("a.txt", "a 1 0.50 0.25 one\na 1 0.75 0.30 two")


def test_a_part_that_praat_extracted_with_its_times(talk):
    late = [(a + 60, b + 60, text) for a, b, text in SAID]
    assert timed(talk("a.TextGrid", textgrid({"tx": late}, start=60, end=70))) == SAID
