import hashlib
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import numpy as np
import pandas as pd
import pooch
import pytest
import rdata

import rebayes_py as rb

from .helpers import ROOT, table


def test_every_bundled_set_loads_and_is_credited():
    credits = (ROOT / "data/README.md").read_text(encoding="utf-8")
    for name in rb.datasets.names():
        assert name in credits
    for path in (ROOT / "data").glob("*.csv"):
        assert len(rb.datasets.load(path.stem)) == len(path.read_text().splitlines()) - 1


def test_an_unknown_name_lists_the_known():
    with pytest.raises(rb.InputError, match="galaxies"):
        rb.datasets.load("galaxy")


@pytest.mark.parametrize("name", rb.datasets._EXTERNAL)
def test_external_sets_load(name):
    assert len(table(name)) > 30
    assert all(type(label) is str for label in table(name).columns)


@pytest.fixture
def server(tmp_path, monkeypatch):
    """Publish a made-up data set, "sample", on loopback."""
    site = tmp_path / "site"
    site.mkdir()
    rdata.write_rda(site / "sample.rda", {"sample": pd.DataFrame({"a": np.array([1.5, 2.5])})})
    server = HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=site))
    threading.Thread(target=server.serve_forever, args=(0.01,)).start()
    digest = hashlib.sha256((site / "sample.rda").read_bytes()).hexdigest()
    url = f"http://127.0.0.1:{server.server_port}/sample.rda"
    monkeypatch.setattr(rb.datasets, "_EXTERNAL", {"sample": (url, digest)})
    monkeypatch.setattr(pooch, "os_cache", lambda name: tmp_path / "cache")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.delenv("REBAYES_DATA", raising=False)
    yield server
    stop(server)


def stop(server):
    server.shutdown()
    server.server_close()


def test_a_download_is_kept(server):
    assert list(rb.datasets.load("Sample").a) == [1.5, 2.5]
    stop(server)
    assert list(rb.datasets.load("sample").a) == [1.5, 2.5]


def test_offline_says_what_to_do_and_that_works(server, tmp_path, monkeypatch):
    stop(server)
    with pytest.raises(OSError, match=r"offline.*REBAYES_DATA"):
        rb.datasets.load("sample")
    monkeypatch.setenv("REBAYES_DATA", str(tmp_path / "site"))
    assert len(rb.datasets.load("sample")) == 2


def test_a_changed_file_is_refused(server, tmp_path, monkeypatch):
    (tmp_path / "site/sample.rda").write_bytes(b"something else")
    with pytest.raises(OSError, match="wrong SHA-256"):
        rb.datasets.load("sample")
    assert not list((tmp_path / "cache").iterdir())
    monkeypatch.setenv("REBAYES_DATA", str(tmp_path / "site"))
    with pytest.raises(OSError, match="damaged"):
        rb.datasets.load("sample")
