import importlib
import subprocess
import sys
import tomllib
import zipfile

import pytest

import lexis as lx
from tests.helpers import ROOT, starting

SOURCE = """
import numpy as np
from lexis import Step


class CoinToss:
    states, absorbing = ("A", "Out"), ("Out",)

    def step(self, persons):
        return Step(1, np.where(persons.uniform() < 0.5, 1, 0))
"""


def package_files(name, models):
    """What a wheel says about itself."""
    declared = "".join(f"{model} = {target}\n" for model, target in models.items())
    files = {
        "METADATA": f"Metadata-Version: 2.1\nName: {name}\nVersion: 1.0\n",
        "WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
        "entry_points.txt": f"[lexis.models]\n{declared}",
        "RECORD": "",
    }
    return {f"{name}-1.0.dist-info/{file}": text for file, text in files.items()}


@pytest.fixture
def declare(tmp_path, monkeypatch):
    def write(name, **models):
        for file, text in package_files(name, models).items():
            (tmp_path / file).parent.mkdir(exist_ok=True)
            (tmp_path / file).write_text(text)
        monkeypatch.syspath_prepend(tmp_path)

    return write


def test_an_installed_package_is_found_and_runs(tmp_path, monkeypatch):
    wheel, site = tmp_path / "coin_toss-1.0-py3-none-any.whl", tmp_path / "site"
    with zipfile.ZipFile(wheel, "w") as archive:
        for file, text in {
            "coin_toss.py": SOURCE,
            **package_files("coin_toss", {"CoinToss": "coin_toss:CoinToss"}),
        }.items():
            archive.writestr(file, text)
    offline = ["--no-index", "--no-deps", "--disable-pip-version-check"]
    subprocess.run([sys.executable, "-m", "pip", "install", "-q", *offline, "--target", site, wheel], check=True)
    assert "CoinToss" not in lx.models.available()

    monkeypatch.syspath_prepend(site)
    assert "CoinToss" in lx.models.available()
    assert "coin_toss" not in sys.modules
    model = lx.models.find("CoinToss")()
    lx.testing.check_model(model, starting(), processes=True)
    counts = lx.n_state(lx.sim_lexis(model, starting(), n=20_000, t_range=3, seed=1), [1, 2, 3])
    assert list(counts["A"] / 20_000) == pytest.approx([0.5, 0.25, 0.125], abs=0.012)
    del sys.modules["coin_toss"]


def test_the_built_in_models_are_the_declared_ones():
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["entry-points"]["lexis.models"]
    assert set(declared) == set(lx.models.available()) & set(lx.models.__all__)
    for name, target in declared.items():
        module, attribute = target.split(":")
        assert lx.models.find(name) is getattr(importlib.import_module(module), attribute)


def test_a_misspelt_name():
    with pytest.raises(lx.LexisError, match="Did you mean 'ChronicConditionsChain'.*Install the package"):
        lx.models.find("chronic_conditions_chain")


def test_a_broken_package_spoils_only_its_own_model(declare):
    declare("broken", Broken="not_a_module:Broken", ChronicConditionsChain="not_a_module:Chain")
    assert lx.models.find("ChronicConditionsChain") is lx.models.ChronicConditionsChain
    with pytest.raises(lx.LexisError, match="'Broken' could not be loaded from 'not_a_module:Broken'"):
        lx.models.find("Broken")


def test_two_packages_with_one_name(declare):
    declare("one", Twin="one:Twin")
    declare("two", Twin="two:Twin")
    with pytest.raises(lx.LexisError, match="Several packages .* 'one:Twin', 'two:Twin'"):
        lx.models.find("Twin")
