"""What transcribers and captioning programs write beside the words."""

import random
from pathlib import Path

import pytest
import soundfile

from skhmtsr import Transcription
from skhmtsr._annotations.formats import read_annotation
from skhmtsr._annotations.segments import Phrase
from skhmtsr._data.comments import with_fillers
from skhmtsr._language.spelling import is_filler
from skhmtsr.datasets import load_corpus, make_spoken_digits
from skhmtsr.datasets._folders import annotation_beside, transcript_beside
from tests.annotation_files import audacity, clock, eaf, textgrid, tier, timed

pytestmark = pytest.mark.filterwarnings("error")


def in_turn(texts, length=0.8, gap=0.0):
    step = length + gap
    return [(round(i * step, 3), round(i * step + length, 3), t) for i, t in enumerate(texts)]


def cues(texts, **options):
    blocks = (f"\n{clock(a)} --> {clock(b)}\n{text}\n" for a, b, text in in_turn(texts, **options))
    return "WEBVTT\n" + "".join(blocks)


@pytest.mark.parametrize(
    ("written", "filler"),
    [
        ("[child crying]", "[child_crying]"),
        ("[[speaks in Spanish, far away]],", "[speaks_in_Spanish,_far_away]"),
        ("((laughs))", "[laughs]"),
        ("((a door slams somewhere behind)).", "[a_door_slams_somewhere_behind]"),
        ("(unclear)", "[unclear]"),
        ("(two dogs bark in the background)", "[two_dogs_bark_in_the_background]"),
        ("(?)", "[?]"),
        ("{long sigh}", "[long_sigh]"),
        ("<se ríe>", "[se_ríe]"),
        ("*laughs*", "[laughs]"),
        ("%junk%", "[junk]"),
        ("[laugh]…", "[laugh]"),
        ("（笑）", "[笑]"),
        ("[laugh]", "[laugh]"),
    ],
)
def test_a_comment_is_one_filler(written, filler):
    assert with_fillers(f"ŋa {written} ké") == f"ŋa {filler} ké"
    assert is_filler(filler)


@pytest.mark.parametrize(
    ("written", "read"),
    [
        ("ŋa(laughs) [coughs]ké [dog barks]tu", "ŋa [laughs] [coughs] ké [dog_barks] tu"),
        ("ŋa.[hm][a b]— «(rires) ké", "ŋa. [hm] [a_b] [rires] ké"),
        ("ŋa [طفل يبكي]، ké।(हँसी)। tu", "ŋa [طفل_يبكي] ké। [हँसी] tu"),
        ("你好(笑)再见[孩子 哭]。好", "你好 [笑] 再见 [孩子_哭] 好"),
        ("ŋa ((unclear (tu?))) [she said [sic] so]", "ŋa [unclear_(tu?)] [she_said_[sic]_so]"),
        ("ŋa ( ) (()) (???) ké", "ŋa [?] [?] [???] ké"),
        ("<<laughing> ŋa (.) ké> tu", "ŋa ké tu"),
        ("ŋa (2) [0.8] <1.5> (00:12) [00:01:23] #00:01:23-4# ké(.)tu", "ŋa ké tu"),
        ("ka-(n) (n)-ka ké˧[d] read(2) (으)로 k{t}", None),
    ],
)
def test_comments_among_letters_and_punctuation(written, read):
    assert with_fillers(written) == (read := read or written)
    assert with_fillers(read) == read


@pytest.mark.parametrize(
    "text",
    ["(be)cause hɤ(n) wor[d]", "a < b > c", "in (1984) x", "he (as all of us know) left", "a [b c"],
)
def test_other_brackets_are_text(text):
    assert with_fillers(text) == text


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("a.eaf", lambda text: eaf(tier("tx", [(1, 2, text)]))),
        ("a.txt", str),
        ("list.csv", lambda text: f"path,text\na.wav,{text}"),
    ],
)
def test_comments_are_fillers_in_every_layout(talk, name, write):
    corpus = talk(name, write("ŋa [child crying] (.) ké((laughs)) (0.8) tu[coughs]"))
    assert list(corpus.target) == ["ŋa [child_crying] ké [laughs] tu [coughs]"]
    assert "[child crying], (.), ((laughs))" in corpus.notes[-1]


def test_brackets_around_ipa_are_no_comments(talk):
    grid = textgrid({"Abui": in_turn(["[ʃən ka]", "[ma]"], gap=1)})
    assert list(talk("a.TextGrid", grid).target) == ["ʃən ka", "ma"]


@pytest.mark.parametrize(
    "mark",
    [
        *("(0.8)", "800", "0.800", "0,8", "00:00:00.800", "(800ms)", "(1.5)", "(.)", "[pause]"),
        *("800.0", "(1)", "<0.8>"),
        *("%ignore%", "%junk%", "???", "xxx xxx", "yyy", "ipu_12", "sil", "SP"),
    ],
)
def test_pauses_and_placeholders_are_not_transcripts(talk, mark):
    corpus = talk("a.eaf", eaf(tier("tx", in_turn(["ŋa ké", mark, "tu mo"]))))
    assert list(corpus.target) == ["ŋa ké", "tu mo"]
    assert f"pauses or placeholders (1 in all): {mark!r}" in corpus.notes[-1]


@pytest.mark.parametrize("words", [["1", "12", "700", "1984", "2.5"], ["pau", "Sil", "silent"]])
def test_spoken_numbers_and_words_like_pauses_stay(talk, words):
    words = ["ŋa", *words]
    assert list(talk("a.eaf", eaf(tier("tx", in_turn(words, 1, 0.2)))).target) == words


def test_what_praat_labels_as_sounding_is_yet_to_be_transcribed(talk):
    grid = textgrid({"tx": in_turn(["silent", "ŋa ké", "silent", "sounding", "silent"])})
    assert list(talk("a.TextGrid", grid).target) == ["ŋa ké"]
    bare = grid.replace("ŋa ké", "sounding")
    with pytest.raises(ValueError, match="No transcription yet"):
        talk("a.TextGrid", bare)
    assert [u.start for u in talk("a.TextGrid", bare, tiers="tx").data] == [0.8, 2.4]


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("a.TextGrid", textgrid({"tx": [(1, 2, r"\sh\swn a\~^\:f \e'\ng")]}), "ʃən ãː éŋ"),
        ("a.TextGrid", textgrid({"tx": [(1, 2, r"r\Ed r\ae j\u")]}), r"r\Ed r\ae j\u"),
        ("a.tsv", "tmin\ttier\ttext\ttmax\n1\ttx\t\\sh\\swn\t2.5\n", "ʃən"),
        ("a.lab", "0 9000000 \\303\\251t\\303\\251\n9000000 19000000 \\'em\n", "été 'em"),
        ("a.lab", '"\\303\\251t\\303\\251"\n"so"\n', 'été "so"'),
        ("a.vtt", cues(["<ruby>漢<rp>(</rp><rt.kana>か<b>ん</b></rt>字<rt>じ</ruby> b"]), "漢字 b"),
    ],
    ids=range(6),
)
def test_escapes_and_markup(talk, name, text, words):
    assert list(talk(name, text).target) == [words]


@pytest.mark.parametrize("separator", ["\t", " "])
@pytest.mark.parametrize("n", [1, 2])
def test_a_label_that_starts_before_the_recording(talk, separator, n):
    text = audacity([(-0.25, 1.5, "one"), (3, 4, "two")][:n]).replace("\t", separator)
    assert timed(talk("a.txt", text)) == [(0, 1.5, "one"), (3, 4, "two")][:n]


def highlighted(words, style="<u>{}</u>"):
    return [" ".join([*words[:i], style.format(w), *words[i + 1 :]]) for i, w in enumerate(words)]


@pytest.mark.parametrize(
    ("texts", "words"),
    [
        (["a b", "a b\nc d", "c d\ne", "e\nf g"], "a b c d e f g"),
        (["a<00:00.400><c> b</c>", "a b", "a b\nc d", "c d", "c d\nc d"], "a b c d c d"),
        (["a b", "a b\nc", "a b\nc\nd e", "c\nd e\nf"], "a b c d e f"),
        (["a", "a b", "a b c", "d", "d e"], "a b c d e"),
        (["Ana: a b", "Ana: a b\nBo: c d", "Bo: c d\ne"], "a b c d e"),
        (highlighted("abc") * 2 + highlighted("de"), "a b c a b c d e"),
        (["a b", *highlighted("ab", '<font color="red">{}</font>'), "a b"], "a b"),
        (["<u>你</u>好吗", "你好吗", "你<u>好</u>吗", "你好<u>吗</u>"], "你好吗"),
        (["<u>no</u>", "<u>no</u>"], "no no"),
        (highlighted("abc", "{{\\c&H00FF00&}}{}{{\\c}}"), "a b c"),
        (highlighted("abc", "<mark>{}</mark>"), "a b c"),
        ([">> a b", "- c\n- d", "-e f"], "a b c d -e f"),
        (["no no", "no no", "<i>a b</i>", "<i>a b</i>"], "no no no no a b a b"),
        (["go", "go on", "a b", "c d", "e f"], "go go on a b c d e f"),
    ],
)
def test_captions_give_each_word_once(talk, texts, words):
    corpus = talk("a.vtt", cues(texts))
    assert " ".join(corpus.target) == words
    assert (corpus.data[0].start, corpus.data[-1].end) == (0, pytest.approx(0.8 * len(texts)))


@pytest.mark.parametrize("name", ["a.vtt", "a.txt", "a.TextGrid"])
@pytest.mark.parametrize(
    ("prefixes", "speakers"),
    [
        (["[SPEAKER_00]: ", "[SPEAKER_01]: ", ""], ["SPEAKER_00", "SPEAKER_01", None]),
        (["Ana Pell: ", "", "Bo: "], ["Ana Pell", "Ana Pell", "Bo"]),
        ([">> ANA: ", "- Speaker 2: ", "(speaker 0) "], ["ANA", "Speaker 2", "speaker 0"]),
        (["Pell, Ana: ", "Li, Bo: "], ["Pell, Ana", "Li, Bo"]),
        (["[SPEAKER_00]:", "SPEAKER_01 ", "Speaker 3:"], ["SPEAKER_00", "SPEAKER_01", "Speaker 3"]),
        (["ana: ", "bo: ", "ana: ", "bo: "], ["ana", "bo", "ana", "bo"]),
    ],
)
def test_a_name_before_the_words_is_the_speaker(talk, name, prefixes, speakers):
    texts = [f"{prefix}w{i} x{i}" for i, prefix in enumerate(prefixes)]
    intervals = in_turn(texts)
    text = {"a.vtt": cues(texts), "a.txt": audacity(intervals)}.get(name)
    corpus = talk(name, text or textgrid({"tx": intervals}))
    assert list(corpus.target) == [f"w{i} x{i}" for i in range(len(texts))]
    assert list(corpus.speakers) == speakers


@pytest.mark.parametrize("heading", ["{}  0:0{}", "{} (00:0{}):", "{} [00:00:0{}]"])
def test_a_line_with_a_name_and_a_time_starts_a_turn(talk, heading):
    corpus = talk("a.txt", f"{heading}\nŋa\nké\n\n{heading}\ntu\n".format("Ana Pell", 1, "Bo", 5))
    assert timed(corpus) == [(1, 5, "ŋa ké"), (5, None, "tu")]
    assert list(corpus.speakers) == ["Ana Pell", "Bo"]


def test_other_colons_are_text_and_a_plain_transcript_loses_its_names(talk, tmp_path):
    texts = ["ka: ma", "He said: come", "Dijo: ven", "at 10:30 a"]
    assert list(talk("a.vtt", cues(texts)).target) == texts
    (tmp_path / "a.txt").write_text("Ana: one ((laughs))\n\nBo: two\nthree\n")
    assert transcript_beside(tmp_path / "a.wav", None) == "one [laughs] two three"


@pytest.mark.parametrize("suffix", [".srt", ".vtt", ".TextGrid"])
def test_what_we_write_reads_back_as_the_same_text(tmp_path, suffix):
    pieces = [
        "<br>",
        "<c>",
        "<rt>",
        "</i>",
        "<v A>",
        "<00:01.5>",
        "{\\an8}",
        "&amp;",
        "-->",
        "\\sh",
    ]
    pieces += ["Ana: ", "[S1]: ", "(speaker 0) ", "00:00:01,000", " ", "7", "a"]
    pieces += [">>", "- ", "SPEAKER_01", "Speaker 1", "Li, "]
    for seed in range(150):
        rng = random.Random(seed)
        texts = [" ".join("".join(rng.choices(pieces, k=3)).split()) or "a" for _ in range(3)]
        speakers = rng.choice([[None] * 3, ["A B", "<b>", "A B"]])
        phrases = [
            Phrase(text, 2 * i, 2 * i + 1, speaker=speaker)
            for i, (text, speaker) in enumerate(zip(texts, speakers, strict=True))
        ]
        Transcription(tuple(phrases), 9).write(path := tmp_path / f"{seed}{suffix}")
        intervals = sorted(i for tier in read_annotation(path).tiers for i in tier.intervals)
        assert [interval.text for interval in intervals] == texts, seed
        assert suffix == ".TextGrid" or [i.speaker for i in intervals] == speakers, seed


@pytest.mark.parametrize(
    "texts",
    [
        {"old.txt": "one", "new.txt": "\n", "quiet.txt": ""},
        {"list.csv": "path,text\nnew.wav,%ignore%\nold.wav,one\nquiet.wav,"},
    ],
)
def test_speech_with_an_empty_transcript_is_untranscribed(files, texts):
    folder = files(texts, ["old.wav", "quiet.wav"], seconds=1)
    clip = make_spoken_digits(1, n_words=3).data[0]
    soundfile.write(folder / "new.wav", clip.data, clip.sample_rate)
    corpus = load_corpus(folder)
    assert list(corpus.target) == ["one", ""]
    assert [Path(u.data).name for u in corpus.untranscribed] == ["new.wav"]
    assert "empty transcript is taken as untranscribed: new.wav" in corpus.notes[-1]
    corpus = load_corpus(folder, allow_missing=True)
    assert list(corpus.target) == [None, "one", ""]
    assert "has an empty transcript" in corpus.missing[0]
    assert transcript_beside(folder / "new.wav", None) is None
    assert annotation_beside(folder / "new.wav", None) is None
