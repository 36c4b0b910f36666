"""Drafts in the user's own files, and the record of what nobody has checked."""

import re
import shutil
from copy import deepcopy
from types import SimpleNamespace

import numpy as np
import pytest
import soundfile

import skhmtsr as sk
from skhmtsr._annotations.editing import confirm, open_editor
from skhmtsr._annotations.formats import read_annotation
from skhmtsr._transcription.filling import fill
from tests import annotation_files as write
from tests.elan_project import (
    KINDS,
    assert_valid,
    edit_in_elan,
    project,
    with_gaps,
    without_our_record,
)
from tests.recordings import long_recording


@pytest.fixture(scope="module")
def story():
    made = long_recording(6)
    spans = [(round(a - 0.2, 3), round(b + 0.2, 3)) for a, b in made.spans]
    end = len(made.audio[0]) / made.audio[1]
    return SimpleNamespace(audio=made.audio, texts=made.texts, spans=spans, end=end)


@pytest.fixture
def model(models, story, tmp_path):
    soundfile.write(tmp_path / "talk.wav", *story.audio)
    return models["words"]


def filled(model, path, text, encoding="utf-8", **options):
    """Save a file, fill it, and return the copy."""
    path.write_bytes(data := text.encode(encoding))
    fill(model, path, **options).write(copy := path.with_stem(f"{path.stem}.copy"))
    assert path.read_bytes() == data
    return copy


def texts_on(path, name):
    (tier,) = (tier for tier in read_annotation(path).tiers if tier.name == name)
    return [(interval.text, interval.is_unchecked) for interval in tier.intervals]


def half_done(blank=""):
    return ["mine", blank, "my own", blank, blank, "&lt;mine>"]


def expected(story):
    own = {0: "mine", 2: "my own", 5: "<mine>"}
    return [(own.get(i, text), i not in own) for i, text in enumerate(story.texts)]


def grid(story, texts, **options):
    tier = with_gaps([(*s, text) for s, text in zip(story.spans, texts, strict=True)], story.end)
    return write.textgrid({"tx": tier, "notes": [(0, story.end, "é")]}, end=story.end, **options)


@pytest.mark.parametrize("kind", KINDS)
def test_only_the_empty_annotations_and_our_record_change(model, story, tmp_path, kind):
    copy = filled(model, tmp_path / "a.eaf", project(story.spans, half_done(), kind))
    assert texts_on(copy, "tx@A") == expected(story)
    typed = [text.replace("<", "&lt;") for text, _ in expected(story)]
    assert without_our_record(copy.read_text("utf-8")) == project(story.spans, typed, kind)
    assert_valid(copy)


@pytest.mark.parametrize("kind", list(KINDS)[1:])
def test_a_dependent_tier_gets_the_annotations_that_it_lacks(model, story, tmp_path, kind):
    text = project(story.spans, half_done(None), kind)
    copy = filled(model, tmp_path / "a.eaf", text)
    assert texts_on(copy, "tx@A") == expected(story)
    lines = iter(copy.read_text("utf-8").splitlines())
    assert all(line in lines for line in text.splitlines())  # in order
    assert_valid(copy)


@pytest.mark.parametrize(
    ("encoding", "declared", "newline"),
    [("utf-8-sig", "UTF-8", "\r\n"), ("utf-16", "UTF-16", "\n"), ("cp1252", "cp1252", "\r")],
)
def test_encodings_line_ends_and_unknown_elements_stay(
    model, story, tmp_path, encoding, declared, newline
):
    def saved(texts):
        text = project(story.spans, texts, origin=300).replace("UTF-8", declared)
        text = text.replace("<LOCALE", "<NEW a='>'><DEEP/>x</NEW><LOCALE").replace("e\u0301", "é")
        return text.replace("\n", newline)

    copy = filled(model, tmp_path / "a.eaf", saved([""] * 6), encoding)
    text = copy.read_bytes().decode(encoding)
    assert without_our_record(text) == saved(story.texts)
    assert set(re.findall(r"\r\n|\r|\n", text)) == {newline}


@pytest.mark.parametrize("kind", KINDS)
def test_segments_are_added_only_where_nothing_is_marked(model, story, tmp_path, kind):
    text = project(story.spans[2:4], ["mine", ""], kind)
    assert len(texts_on(filled(model, tmp_path / "a.eaf", text), "tx@A")) == 2
    copy = filled(model, tmp_path / "a.eaf", text, add_segments=True)
    wanted = [("mine", False) if i == 2 else (own, True) for i, own in enumerate(story.texts)]
    assert texts_on(copy, "tx@A") == wanted
    times = list(map(int, re.findall(r'TIME_VALUE="(\d+)"', copy.read_text("utf-8"))))
    assert times == sorted(times)
    assert_valid(copy)


def test_each_speaker_has_their_own_segments(model, story, tmp_path):
    text = project(story.spans, [None] * 6, "same", speakers="AB")
    copy = filled(model, tmp_path / "a.eaf", text)
    assert [t for t, _ in texts_on(copy, "tx@B")] == story.texts[1::2]
    copy = filled(model, tmp_path / "a.eaf", text, tiers="tx@A", add_segments=True)
    assert [t for t, _ in texts_on(copy, "tx@A")] == story.texts[::2] and not texts_on(copy, "tx@B")
    with pytest.raises(ValueError, match=r"(?s)no tier 'ortho'.*tx@B"):
        fill(model, tmp_path / "a.eaf", tiers="ortho")


@pytest.mark.parametrize("short", [False, True])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_textgrid_keeps_its_bytes_and_its_pauses(model, story, tmp_path, short, encoding):
    text = grid(story, ["mine", *[""] * 5], short=short).replace("\n", "\r\n")
    copy = filled(model, tmp_path / "talk.TextGrid", text, encoding)
    whole = grid(story, ["mine", *story.texts[1:]], short=short).replace("\n", "\r\n")
    assert [flag for _, flag in texts_on(copy, "tx")] == [False] + [True] * 5
    assert confirm(copy) == 5 and copy.read_bytes() == whole.encode(encoding)


def test_praat_reads_added_segments(model, story, tmp_path):
    textgrid = pytest.importorskip("praatio.textgrid")
    text = write.textgrid({"tx": with_gaps([(*story.spans[0], "mine")], story.end)}, end=story.end)
    copy = filled(model, tmp_path / "talk.TextGrid", text, add_segments=True, max_length=5)
    read = textgrid.openTextgrid(copy, True)
    assert read.tierNames == ("tx", "unchecked-tx") and read.validate()
    assert [e.label for e in read.getTier("tx") if e.label] == ["mine", *story.texts[1:]]


def test_the_gaps_between_turns_are_not_filled_with_the_other_speaker(model, story, tmp_path):
    turns = {f"tx@{who}": [(*s, "") for s in story.spans[i::2]] for i, who in enumerate("AB")}
    text = write.textgrid({k: with_gaps(v, story.end) for k, v in turns.items()}, end=story.end)
    copy = filled(model, tmp_path / "talk.TextGrid", text, tiers="tx@*")
    assert [t for t, _ in texts_on(copy, "tx@A")] == story.texts[::2]
    assert [t for t, _ in texts_on(copy, "tx@B")] == story.texts[1::2]


def test_a_textgrid_with_nothing_marked_says_so(model, story, tmp_path):
    text = write.textgrid({"Kichwa": [(0, story.end, "")]}, end=story.end)
    with pytest.warns(UserWarning, match="add_segments"):
        assert filled(model, tmp_path / "talk.TextGrid", text).read_text() == text
    copy = filled(model, tmp_path / "talk.TextGrid", text, add_segments=True)
    assert [t for t, _ in texts_on(copy, "Kichwa")] == story.texts


def test_correcting_and_confirming_in_elan(model, story, tmp_path):
    copy = filled(model, tmp_path / "a.eaf", project(story.spans, [""] * 6))
    (tmp_path / "a.eaf").unlink()
    edit_in_elan(copy)
    with pytest.raises(ValueError, match=r"6 .*nobody has checked"):
        sk.datasets.load_corpus(tmp_path)

    changes = {("tx@A", 0): "mine", ("unchecked-tx@A", 1): None, ("unchecked-tx@A", 2): "ok"}
    changes["tx@A", 3] = f" {story.texts[3].replace(' ', '  ')}\n"  # which is no correction
    edit_in_elan(copy, lambda tier, i, text: changes.get((tier, i), text))
    assert confirm(copy, story.spans[4][0] + 0.5) == 1
    corpus = sk.datasets.load_corpus(tmp_path)
    assert list(corpus.target) == ["mine", *story.texts[1:3], story.texts[4]]
    assert corpus.unchecked == 2
    for start, end in story.spans[3], story.spans[5]:
        assert any(u.start <= start and end <= u.end for u in corpus.untranscribed)

    again = fill(model, copy)
    assert [(p.start, p.end) for p in again.segments["tx@A"]] == [story.spans[3], story.spans[5]]
    with pytest.raises(ValueError, match="no unchecked segment at 0 s"):
        confirm(copy, [0, story.spans[5][0]])
    assert confirm(copy) == 2 and len(sk.datasets.load_corpus(tmp_path).data) == 6
    assert_valid(copy)


@pytest.mark.parametrize("suffix", [".eaf", ".TextGrid"])
def test_a_new_draft_is_drafted_again_with_its_words(model, story, tmp_path, suffix):
    worse = deepcopy(model)
    worse[-1].set_params(n_words=1)
    sk.transcribe(worse, tmp_path / "talk.wav").write(path := tmp_path / f"talk{suffix}")
    assert all(flag for _, flag in texts_on(path, "text") + texts_on(path, "words"))
    fill(model, path).write(copy := path.with_stem("copy"))
    assert texts_on(copy, "text") == [(text, True) for text in story.texts]
    assert texts_on(copy, "words") == [(word, True) for word in " ".join(story.texts).split()]


def test_no_file_of_the_users_is_replaced(model, story, tmp_path):
    copy = filled(model, tmp_path / "a.eaf", project(story.spans, half_done()))
    result = fill(model, tmp_path / "a.eaf", add_segments=True)
    (tmp_path / "link.eaf").symlink_to(tmp_path / "a.eaf")
    with pytest.raises(ValueError, match="also an input"):
        result.write(tmp_path / "link.eaf")
    with pytest.raises(ValueError, match=r"must end in \.eaf"):
        result.write(tmp_path / "b.TextGrid")
    with pytest.raises(FileExistsError):  # the copy holds the user's text too
        sk.transcribe(model, tmp_path / "talk.wav").write(copy)
    edit_in_elan(copy)
    with pytest.raises(FileExistsError, match="Give another name"):
        result.write(copy)


def test_odd_segments_cost_only_themselves(model, story, tmp_path):
    spans = [(0.1, 0.1), (0.2, 0.26), story.spans[0], (story.end + 5, story.end + 6)]
    with pytest.warns(UserWarning, match="1 segments .* outside"):
        copy = filled(model, tmp_path / "a.eaf", project(spans, [""] * 4))
    assert texts_on(copy, "tx@A") == [(story.texts[0], True)]


@pytest.mark.parametrize("kind", KINDS)
def test_a_template_gives_its_tiers_and_none_of_its_content(model, story, tmp_path, kind):
    text = project(story.spans[:2], ["old", "old"], kind, media="other.wav", speakers="AB")
    (template := tmp_path / "project.eaf").write_text(text, "utf-16")
    sk.transcribe(model, tmp_path / "talk.wav").write(path := tmp_path / "b.eaf", template=template)
    assert texts_on(path, "tx@A") == [(text, True) for text in story.texts]
    assert [t.name for t in read_annotation(path).tiers] == re.findall(r'TIER_ID="(\w+@.)"', text)
    new = path.read_text("utf-8")
    assert not re.search("other.wav|pitch|URN|>old<|numbers", new)
    assert "./talk.wav" in new and 'CV_ID="moods"' in new and 'NAME="project"' in new
    assert_valid(path)


@pytest.mark.parametrize("name", ["Chapter1.eaf", "Chapter12.eaf"])
def test_real_elan_files(models, corpus_folder, tmp_path, name):
    folder = corpus_folder("kichwa") / "elan"
    text = (folder / name).read_bytes().decode()
    value = re.compile(r'(ID="a\d*[05]"\s[^>]*SLOT[^>]*>\s*<ANNOTATION_VALUE>)[^<]+')
    emptied, n_emptied = value.subn(r"\1", text)
    for audio in folder.glob("*.opus"):
        (tmp_path / audio.name).symlink_to(audio)
    copy = filled(models["words"], tmp_path / name, emptied)
    drafts = [text for text, is_unchecked in texts_on(copy, "default") if is_unchecked]
    assert len(drafts) == n_emptied > 20
    assert value.sub(r"\1", without_our_record(copy.read_bytes().decode())) == emptied
    assert_valid(copy)


def test_real_textgrids(models, corpus_folder, tmp_path):
    for path in sorted(corpus_folder("sarawak").glob("*.TextGrid")):
        data = path.read_bytes()
        encoding = "utf-16-be" if data.startswith(b"\xfe\xff") else "utf-8"
        head, rest = data.decode(encoding).split("item [2]")
        value = re.compile(r'(intervals \[\d*[27]\]:[^"]*")(?:[^"]|"")*')
        emptied = value.sub(r"\1", head) + "item [2]" + rest
        shutil.copy(path.with_suffix(".opus"), tmp_path)
        copy = filled(models["words"], tmp_path / path.name, emptied, encoding, tiers="Sarawak")
        spans = [[i[:2] for i in read_annotation(p).tiers[0].intervals] for p in (path, copy)]
        assert len(set(spans[0]) - set(spans[1])) <= 1, path
        assert confirm(copy) > 0
        head, tail = copy.read_bytes().decode(encoding).split("item [2]")
        drafted = re.compile(r'"(?:(?:zero|one|two|three|four|five|six|seven|eight|nine) ?)+"')
        assert drafted.sub('""', head) + "item [2]" + tail == emptied
        copy.unlink()


def test_a_long_empty_interval_is_not_a_segment(model, story, tmp_path, monkeypatch):
    monkeypatch.setattr("skhmtsr._annotations.blanks._LONGEST_AT_EDGE", 5)
    tier = with_gaps([(*story.spans[0], "")], story.end)
    with pytest.warns(UserWarning, match="speech where no segment is marked"):
        copy = filled(
            model, tmp_path / "talk.TextGrid", write.textgrid({"tx": tier}, end=story.end)
        )
    assert texts_on(copy, "tx") == [(story.texts[0], True)]


def test_a_transcribed_speaker_keeps_their_turns(model, story, tmp_path):
    turns = {
        "Ana": [(*s, "") for s in story.spans[::2]],
        "Mo": [(*s, "so") for s in story.spans[1::2]],
    }
    text = write.textgrid({k: with_gaps(v, story.end) for k, v in turns.items()}, end=story.end)
    copy = filled(model, tmp_path / "talk.TextGrid", text, tiers="Ana")
    assert [t for t, _ in texts_on(copy, "Ana")] == story.texts[::2]


@pytest.mark.parametrize("speakers", [None, 2])
def test_the_files_own_turns_tell_whose_new_segments_are(models, tmp_path, speakers):
    voices = [long_recording(8, first_speaker=k, seed=k) for k in (0, 1)]
    rate, parts, spans = voices[0].audio[1], [], []
    for i in range(16):
        (samples, _), (a, b) = voices[i % 2].audio, voices[i % 2].spans[i // 2]
        start = sum(map(len, parts)) / rate
        parts.append(samples[round((a - 0.4) * rate) : round((b + 0.4) * rate)])
        spans.append((start + 0.2, start + 0.6 + b - a))
    soundfile.write(tmp_path / "talk.wav", np.concatenate(parts), rate)
    text = project(spans[:9], ["mine"] * 9, "same", speakers="AB")  # so B is the next to speak
    copy = filled(models["words"], tmp_path / "a.eaf", text, add_segments=True, speakers=speakers)
    for who, voice in zip("AB", voices, strict=True):
        assert [t for t, _ in texts_on(copy, f"tx@{who}")[5:]] == voice.texts[5:]
    assert_valid(copy)


@pytest.mark.parametrize("name", ["Transcription", "default"])
@pytest.mark.parametrize("placeholder", ["%ignore%", "xxx"])
def test_a_placeholder_does_not_hide_a_tier(model, story, tmp_path, name, placeholder):
    own = write.tier(name, [(*story.spans[0], placeholder), (*story.spans[1], "")])
    free = write.tier("Phrase Free Translation", [(1, "some numbers")], parent=name)
    copy = filled(model, tmp_path / "a.eaf", write.eaf(own, free, media=["talk.wav"]))
    assert texts_on(copy, name) == [(placeholder, False), (story.texts[1], True)]


def test_segments_go_inside_a_long_parent_and_do_not_fill_it(model, story, tmp_path, monkeypatch):
    monkeypatch.setattr("skhmtsr._annotations.blanks._SECTION", 5)
    middle = round(story.spans[2][1] + 0.1, 3)
    episodes = write.tier("episode", [(0, middle, "opening"), (middle, story.end, "quarrel")])
    own = write.tier("tx", [(*story.spans[1], "")], parent="episode", kind="timed")
    text = write.eaf(episodes, own, media=["talk.wav"]).replace("Time_Subdivision", "Included_In")
    assert texts_on(filled(model, tmp_path / "a.eaf", text), "tx") == [(story.texts[1], True)]
    copy = filled(model, tmp_path / "a.eaf", text, add_segments=True)
    assert [t for t, _ in texts_on(copy, "tx")] == story.texts
    parents, added = (tier.intervals for tier in read_annotation(copy).tiers)
    assert copy.read_text().count("<ALIGNABLE_ANNOTATION") == 8
    assert all(any(p.start <= i.start and i.end <= p.end for p in parents) for i in added)


def test_a_translation_under_empty_segments_is_no_transcript(model, story, tmp_path):
    own = write.tier("default", [(*span, "") for span in story.spans[:2]])
    spanish = write.tier("Spanish", [(0, "tres y cuatro"), (1, "y dos más")], parent="default")
    copy = filled(model, tmp_path / "a.eaf", write.eaf(own, spanish, media=["talk.wav"]))
    assert texts_on(copy, "default") == [(text, True) for text in story.texts[:2]]
    with pytest.raises(ValueError, match=r"a\.eaf"):
        sk.datasets.load_corpus(tmp_path / "a.eaf")


def test_a_new_speakers_tiers_name_their_types_as_the_file_does(story, tmp_path):
    text = project(story.spans, half_done()).replace('"free"', '"e\u0301nonce\u0301"')
    (path := tmp_path / "a.eaf").write_text(text, "utf-8")
    editor = open_editor(path)
    editor.add_tier_like(editor.tiers[0], "B")
    path.write_bytes(editor.render())
    assert "\xe9nonc" not in path.read_text("utf-8")
    assert_valid(path)
