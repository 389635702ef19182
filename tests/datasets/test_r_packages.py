"""`load_epi` and `load_r` on made-up packages, one of them served from loopback."""

import bz2
import functools
import http.server
import lzma
import tarfile
import threading
import zlib

import numpy as np
import pandas as pd
import pytest
import rdata

import lexis as lx

TOY = pd.DataFrame({"x": [1.5, 2.5], "sex": pd.Categorical(["F", "M"], pd.Index(["M", "F"], dtype=object))})


@pytest.fixture(autouse=True)
def offline(tmp_path, monkeypatch):
    monkeypatch.setenv("LEXIS_DATA", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    for variable in ("R_LIBS", "R_LIBS_USER", "R_LIBS_SITE", "CRAN_MIRROR"):
        monkeypatch.delenv(variable, raising=False)
    monkeypatch.setattr("lexis.datasets._r_packages._ask_r", lambda code: [])


@pytest.fixture
def archive(tmp_path):
    (tmp_path / "Epi" / "data").mkdir(parents=True)
    rdata.write_rda(tmp_path / "Epi" / "data" / "toy.rda", {"toy": TOY})
    folder = tmp_path / "cran" / "src" / "contrib"
    folder.mkdir(parents=True)
    (folder / "PACKAGES").write_text("Package: EpiX\nVersion: 1\n\nPackage: Epi\nVersion: 9.9\n", encoding="ascii")
    with tarfile.open(folder / "Epi_9.9.tar.gz", "w:gz") as tar:
        tar.add(tmp_path / "Epi", "Epi")
    return folder / "Epi_9.9.tar.gz"


@pytest.fixture
def mirror(tmp_path, archive):
    class Handler(http.server.SimpleHTTPRequestHandler):
        def log_message(self, *args):
            requests.append(self.path)

    requests = []
    with http.server.HTTPServer(("127.0.0.1", 0), functools.partial(Handler, directory=tmp_path / "cran")) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}", requests
        server.shutdown()


def assert_toy(frame):
    assert frame.to_dict("list") == TOY.to_dict("list")
    assert frame["sex"].cat.categories.tolist() == ["M", "F"]


def test_from_a_folder_an_archive_or_an_r_library(tmp_path, archive, monkeypatch):
    for path in (archive, archive.parent, tmp_path, tmp_path / "Epi", tmp_path / "Epi" / "data"):
        assert_toy(lx.datasets.load_epi("toy", path=path))
    monkeypatch.setenv("R_LIBS", str(tmp_path))
    assert_toy(lx.datasets.load_epi("toy"))
    with pytest.raises(lx.LexisError, match="Did you mean 'toy'"):
        lx.datasets.load_epi("Toy")


def test_downloads_only_when_asked_and_only_once(mirror):
    address, requests = mirror
    with pytest.raises(lx.LexisError, match="download=True.*without a network"):
        lx.datasets.load_epi("toy", mirror=address)
    assert not requests
    for download in (True, True, False):
        assert_toy(lx.datasets.load_epi("toy", download=download, mirror=address))
    assert len(requests) == 2


def test_a_broken_download_is_not_kept(tmp_path, archive, mirror):
    archive.write_bytes(archive.read_bytes()[:100])
    with pytest.raises(lx.LexisError, match="not a whole source archive"):
        lx.datasets.load_epi("toy", download=True, mirror=mirror[0])
    assert not list((tmp_path / "cache").iterdir())


def test_a_download_needs_a_mirror():
    with pytest.raises(lx.LexisError, match="mirror="):
        lx.datasets.load_epi("toy", download=True)


def test_data_sets_that_share_a_file(tmp_path, monkeypatch):
    (tmp_path / "pack" / "data").mkdir(parents=True)
    rdata.write_rda(tmp_path / "pack" / "data" / "toys.rda", {"first": TOY.assign(x=0.0), "second": TOY})
    with tarfile.open(tmp_path / "pack_1.0-2.tar.gz", "w:gz") as tar:
        tar.add(tmp_path / "pack", "pack")
    monkeypatch.setenv("R_LIBS", str(tmp_path))
    for path in (None, tmp_path / "pack_1.0-2.tar.gz"):
        assert_toy(lx.datasets.load_r("pack", "second", path=path))
    with pytest.raises(lx.LexisError, match="'first', 'second'"):
        lx.datasets.load_r("pack", "toys")
    with pytest.raises(lx.LexisError, match="other's data set 'second' was not found"):
        lx.datasets.load_r("other", "second")


@pytest.mark.parametrize(
    ("level", "compress"),
    [
        (1, zlib.compress),
        (2, lambda plain: b"2" + bz2.compress(plain)),
        (3, lambda plain: b"Z" + lzma.compress(plain, lzma.FORMAT_RAW, filters=[{"id": lzma.FILTER_LZMA2}])),
        (3, lambda plain: b"0" + plain),
    ],
)
def test_the_database_of_an_installed_package(tmp_path, level, compress):
    rdata.write_rds(tmp_path / "plain", TOY, compression=None)
    plain = (tmp_path / "plain").read_bytes()
    entry = len(plain).to_bytes(4, "big") + compress(plain)
    (tmp_path / "Rdata.rdb").write_bytes(b"before" + entry + b"after")
    index = {"variables": {"toy": np.array([6, len(entry)], np.int32)}, "compressed": np.array([level], np.int32)}
    rdata.write_rds(tmp_path / "Rdata.rdx", index)
    assert_toy(lx.datasets.load_r("pack", "toy", path=tmp_path))
    (tmp_path / "Rdata.rdb").write_bytes(b"before" + entry[:30])
    with pytest.raises(lx.LexisError, match="cannot be read|not a whole"):
        lx.datasets.load_r("pack", "toy", path=tmp_path)
