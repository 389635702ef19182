import importlib.util
import sys

import pytest
from numba.core import caching, config

SOURCE = "from lexis._support.jit import kernel\n\n@kernel\ndef add(x):\n    return x + {}\n"


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Loads a kernel as a new session would, and gives its result for 1 and whether that came from the cache."""
    monkeypatch.setattr(config, "CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "adding.py").write_text(SOURCE.format(1))

    def session():
        spec = importlib.util.spec_from_file_location("adding", tmp_path / "adding.py")
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, "adding", module)
        spec.loader.exec_module(module)
        return module.add(1), bool(module.add.stats.cache_hits)

    return session


def zeros_within(content):
    return content[:500] + bytes(500) + content[1000:]


@pytest.mark.parametrize(
    ("suffix", "damage"), [("nbi", lambda old: b""), ("nbc", lambda old: old[:100]), ("nbc", zeros_within)]
)
def test_a_damaged_cache_costs_one_compilation(start, tmp_path, suffix, damage):
    start()
    file = next(tmp_path.rglob(f"*.{suffix}"))
    file.write_bytes(damage(file.read_bytes()))
    assert [start(), start()] == [(2, False), (2, True)]


def test_a_full_disk_does_not_bring_back_an_older_kernel(start, tmp_path, monkeypatch):
    def full(*args):
        raise OSError(28, "No space left on device")

    start()
    (tmp_path / "adding.py").write_text(SOURCE.format(100))
    monkeypatch.setattr(caching.IndexDataCacheFile, "_save_data", full)
    assert [start(), start()] == [(101, False), (101, False)]


def test_a_change_in_a_step_from_another_file_is_noticed(start, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (tmp_path / "adding.py").write_text("from amounts import amount\n" + SOURCE.format("amount()"))

    def with_amount(amount):
        step = f"from lexis._support.jit import kernel_step\n\n@kernel_step\ndef amount():\n    return {amount}\n"
        (tmp_path / "amounts.py").write_text(step)
        found = start()
        del sys.modules["amounts"]
        return found

    assert [with_amount(1), with_amount(1), with_amount(5)] == [(2, False), (2, True), (6, False)]
