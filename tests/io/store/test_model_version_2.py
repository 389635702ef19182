"""The sample of format version 2. `python -m tests.io.store.test_model_version_2` wrote it, once and for all."""

import json
from collections import UserDict

import numpy as np
import pandas as pd

import lexis as lx
from tests import diabetes
from tests.fit.panel.surveys import COLUMNS, formulas
from tests.helpers import REFERENCE, ROOT, read_register

SAMPLE = ROOT / "tests" / "io" / "samples" / "model_v2.json"
FIGURES = SAMPLE.with_name("model_v2_figures.json")
NEW = pd.DataFrame({"Age": [55.0, 70], "DMdur": [0.5, 3], "Per": 2001.0, "sex": list("MF"), "age_c": [-5, 10]})


class Models(UserDict):
    """One file for a model of each kind."""

    def to_dict(self):
        return dict(self)

    @classmethod
    def from_dict(cls, stored):
        return cls(stored)


def fitted():
    L = diabetes.cut_at_insulin(read_register())
    split = L.split(DMdur=np.arange(0, 16, 0.25)).assign(age_c=lambda d: d["Age"] - 60)
    table = lx.rates.from_table({"Age": [0, 70], "rate": [0.002, 0.01]}, time_scales="Age", rate="rate")
    excess = lx.fit_rate(L, "s(Age, k=5) + sex", to="Dead", background=table)
    onset = lx.glm_lexis(split, "poly(age_c, 2) + relevel(sex, 'F')", to="Ins", robust=True)
    transitions = lx.Transitions(
        {"DM": {"Ins": onset, "Dead": excess}, "Ins": {"Dead(Ins)": 0.1}},
        events={"Start": {"DM": lx.rates.after(2, time_scale="DMdur")}},
        updates={"Start": {"starts": "starts + 1"}},
    )
    visits = pd.read_csv(REFERENCE / "panel.csv")
    return Models(
        transitions=transitions,
        cox=lx.coxph_lexis(L, "Age", time_scale="DMdur", from_="DM", to="Dead", strata="sex").coarsen(5),
        fine_gray=lx.fine_gray(L, "sex", to="Ins", time_scale="DMdur").coarsen(5),
        clogit=lx.clogit(L.sample_controls(2, seed=1), "sex"),
        panel=lx.fit_panel(visits, formulas("I(Age - 70)"), **COLUMNS, unknown={"Alive": ["Well", "Ill"]}),
    )


def figures(models):
    rates, panel = models["transitions"]["DM"], models["panel"]
    init = lx.initial(NEW.assign(starts=0), state="DM", time_scales=["Age", "DMdur", "Per"])
    lives = lx.sim_lexis(models["transitions"], init, n=200, t_range=3, seed=1)
    at_entry = lx.predict_states({"DM": {"Dead": models["cox"]}}, init.assign(DMdur=0.0), [5], progress=False)
    found = {
        "excess": lx.ci_pred(rates["Dead"].excess, NEW),
        "whole rate": rates["Dead"].predict(NEW),
        "robust": lx.ci_pred(rates["Ins"], NEW),
        "tests": [lx.wald(rates["Ins"], subset="poly"), lx.wald(rates["Dead"], subset="s(")],
        "lives": [lives["lex_dur"].sum(), lives["Start"].sum(), lives["starts"].sum()],
        "cox": at_entry.survival()["estimate"],
        "fine_gray": models["fine_gray"].cumulative_incidence(NEW, [5])["estimate"],
        "clogit": lx.ci_exp(models["clogit"]),
        "panel": panel.cov_params().assign(estimate=panel.params),
    }
    return {name: np.asarray(values, dtype=float).ravel().tolist() for name, values in found.items()}


def test_the_sample_gives_the_figures_of_the_models_before_they_were_saved():
    found, expected = figures(lx.load_model(SAMPLE, classes=Models)), json.loads(FIGURES.read_text(encoding="utf-8"))
    assert found.keys() == expected.keys()
    for name, values in expected.items():
        np.testing.assert_allclose(found[name], values, rtol=1e-4 if name in ("cox", "lives") else 1e-8, err_msg=name)


if __name__ == "__main__":
    models = fitted()
    FIGURES.write_text(json.dumps(figures(models), indent=1) + "\n", encoding="utf-8")
    lx.save_model(models, SAMPLE)
