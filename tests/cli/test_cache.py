"""The commands' cache of encoded speech."""

import argparse

import pytest

from skhmtsr import SelfTrainer, make_recognizer
from skhmtsr._cli import cache


def options(*arguments):
    parser = argparse.ArgumentParser()
    cache.add_options(parser)
    return parser.parse_args(arguments)


@pytest.fixture
def model(tmp_path, monkeypatch):
    monkeypatch.setenv("SKHMTSR_CACHE", str(tmp_path / "usual"))
    return SelfTrainer(make_recognizer(encoder="any/name"))


def test_the_place_is_told_once_and_can_be_changed(model, tmp_path, capsys):
    encoder, usual = model.estimator[0], str(tmp_path / "usual" / "encoded")
    for _ in range(2):
        cache.attach(model, options())
    assert encoder.cache_dir == usual
    assert capsys.readouterr().err.count(usual) == 1
    cache.attach(model, options("--no-cache"))
    assert encoder.cache_dir is None
    cache.attach(model, options("--cache", str(tmp_path)))
    assert encoder.cache_dir == str(tmp_path)
    cache.detach(model)
    assert encoder.cache_dir is None


def test_a_folder_that_cannot_be_made_is_a_warning(model, tmp_path, capsys):
    (tmp_path / "usual").touch()
    cache.attach(model, options())
    assert model.estimator[0].cache_dir is None
    assert "cannot be kept" in capsys.readouterr().err


def test_a_model_without_an_encoder_makes_no_folder(model, tmp_path):
    cache.attach(make_recognizer(), options())
    assert not (tmp_path / "usual").exists()
