import io
import threading
import zipfile
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pytest
import soundfile

from skhmtsr.datasets import _fetch, fetch_an4, fetch_fsdd

PINNED = {"fsdd": _fetch._FSDD, "an4": _fetch._AN4}


def wav(value):
    file = io.BytesIO()
    soundfile.write(file, np.full(80, value), 8000, format="WAV")
    return file.getvalue()


def zipped(members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(f"top/{name}", data)
    return file.getvalue()


MEMBERS = {
    "recordings/3_a_0.wav": wav(0.5),
    "wav/train/s/u-1.wav": wav(0.25),
    "etc/an4_train.fileids": b"train/s/u-1\n",
    "etc/an4_train.transcription": b"<s> GO </s> (u-1)\n",
    "etc/an4.dic": b"GO G OW\n",
}


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.n_requests += 1
        self.send_response(200 if self.server.body else 404)
        self.end_headers()
        self.wfile.write(self.server.body)

    def log_message(self, *args):
        pass


@pytest.fixture(autouse=True)
def server(monkeypatch, tmp_path_factory):
    """Point both corpora at a loopback server, so that no test here can reach the real ones."""
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.body, server.n_requests = zipped(MEMBERS | {"setup.py": b""}), 0
        clean = tmp_path_factory.mktemp("clean")
        zipfile.ZipFile(io.BytesIO(server.body)).extractall(clean)
        for name, source in PINNED.items():
            digest = _fetch.content_digest(clean / "top", source.pattern)
            local = replace(source, url=f"http://127.0.0.1:{server.server_port}/", digest=digest)
            monkeypatch.setattr(_fetch, f"_{name.upper()}", local)
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.shutdown()


def test_downloads_once_and_keeps_only_the_corpus(server, tmp_path, monkeypatch):
    with pytest.raises(FileNotFoundError, match="download_if_missing"):
        fetch_fsdd(data_home=tmp_path, download_if_missing=False)
    assert list(fetch_fsdd(data_home=tmp_path).target) == ["three"]
    monkeypatch.setenv("SKHMTSR_DATA", str(tmp_path))
    assert fetch_fsdd().folder == tmp_path / "fsdd"
    assert server.n_requests == 1
    assert {path.name for path in tmp_path.rglob("*")} == {"fsdd", "recordings", "3_a_0.wav"}


def test_an4(tmp_path):
    corpus = fetch_an4(data_home=tmp_path)
    assert (list(corpus.target), list(corpus.lexicon)) == (["GO"], ["GO"])
    with pytest.raises(ValueError, match="subset"):
        fetch_an4("dev", data_home=tmp_path)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        (b"", "Could not download.*404"),
        (b"<html>Sign in</html>", "damaged or altered"),
        (zipped(MEMBERS)[:-30], "damaged or altered"),
        (zipped({"recordings/3_a_0.wav": b"text"}), "damaged or altered"),
        (zipped({"recordings/3_a_0.wav": wav(0.1)}), "its digest is"),
        (zipped({"recordings/4_a_0.wav": wav(0.5)}), "its digest is"),
        (zipped({"big": bytes(20_000)}), "unpacks to more than"),
        (bytes(20_000), "larger than the limit"),
    ],
    ids=range(8),
)
def test_a_bad_download_leaves_nothing(server, tmp_path, monkeypatch, body, message):
    monkeypatch.setattr(_fetch, "_MAX_BYTES", 10_000)
    server.body = body
    with pytest.raises(OSError, match=message):
        fetch_fsdd(data_home=tmp_path)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", PINNED)
def test_pinned_digests_match_the_real_corpora(corpus_folder, name):
    assert _fetch.content_digest(corpus_folder(name), PINNED[name].pattern) == PINNED[name].digest
