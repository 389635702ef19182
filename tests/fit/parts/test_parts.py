"""Fits from Parquet parts and Dask data frames equal those in memory. The cluster listens on loopback alone."""

import logging
import os
import pickle
import signal
from concurrent.futures import Executor, Future

import numpy as np
import pandas as pd
import pytest

import lexis as lx
from tests import diabetes
from tests.fit.continuous.cohorts import assert_same_fit
from tests.helpers import read_register

FORMULA = "Ns(Age, df=3) + Ns(DMdur, knots=[0, 2, 7]) + sex + site"
FITTERS = [lx.fit_rate, lx.glm_lexis]


@pytest.fixture(scope="module")
def L():
    L = diabetes.cut_at_insulin(read_register()).split(DMdur=[2, 5])
    return L.assign(
        site=np.where(L["lex_id"] > 520, "Aarhus", np.where(L["lex_id"] % 2, "Ribe", "Vejle")), w=1 + L["lex_id"] % 3
    )


def written(folder, parts):
    folder.mkdir(exist_ok=True)
    for k, part in enumerate(parts):
        lx.write_lexis(part, folder / f"part{k}.parquet")
    return folder


@pytest.fixture(scope="module")
def folder(L, tmp_path_factory):
    """One site occurs in the last part alone, one part has no events, and one no rows."""
    quiet = (L["lex_Cst"] == L["lex_Xst"]) & (L["lex_id"] < 50)
    parts = [L[quiet], L.iloc[:0], L[~quiet & (L["site"] != "Aarhus")], L[L["site"] == "Aarhus"]]
    return written(tmp_path_factory.mktemp("parts"), parts)


@pytest.mark.parametrize("fitter", FITTERS)
@pytest.mark.parametrize("options", [{}, {"to": "Ins", "weights": "w", "robust": True}])
def test_parts_give_the_fit_in_memory(L, folder, fitter, options):
    fit, whole = fitter(folder, FORMULA, **options), fitter(L, FORMULA, **options)
    assert_same_fit(fit, whole, 1e-8)
    assert repr(fit) == repr(whole)
    assert fit._provenance.at_risk == whole._provenance.at_risk


@pytest.mark.parametrize("fitter", FITTERS)
def test_persons_may_be_spread_over_the_parts(L, tmp_path, fitter):
    """Each part also has categories of its own, and some rows lack a covariate."""
    L = L.assign(
        dose=(L["lex_id"] % 7).where(L["lex_id"] != 3), site=pd.Categorical(L["site"], ["Vejle", "Aarhus", "Ribe"])
    )
    part = np.where(L["site"] == "Aarhus", 0, np.random.default_rng(1).integers(3, size=len(L)))
    pieces = (L[part == k].assign(site=lambda d: d["site"].cat.remove_unused_categories()) for k in (1, 0, 2))
    files, fits = sorted(written(tmp_path, pieces).iterdir()), []
    for follow_up in (files, L):
        with pytest.warns(lx.LexisWarning, match=r"Dropped \d rows? \(lex_id 3\)"):
            fits.append(fitter(follow_up, "Ns(dose, df=2) + site + center(Age)", cluster="lex_id"))
    assert_same_fit(*fits, 1e-8)


@pytest.mark.slow
def test_smooths_excess_and_whole_models_from_parts(L, folder):
    options = {"from_": "DM", "to": "Dead", "background": lx.rates.piecewise([0, 70], [0.002, 0.01], time_scale="Age")}
    assert_same_fit(*(lx.fit_rate(own, "s(Age, k=5) + sex", **options) for own in (folder, L)), 1e-8)
    assert_same_fit(*(lx.fit_transitions(own, "Age")["Ins"]["Dead(Ins)"] for own in (folder, L)), 1e-8)


class Measuring(Executor):
    """Pickles each task and result, as a cluster does, and notes the sizes of the results."""

    def __init__(self):
        self.sizes = []

    def submit(self, function, task):
        result = pickle.dumps(pickle.loads(pickle.dumps(function))(task))
        self.sizes.append(len(result))
        (future := Future()).set_result(pickle.loads(result))
        return future


@pytest.mark.parametrize("fitter", FITTERS)
def test_only_sums_come_back(L, tmp_path, fitter):
    large, executor = pd.concat([L] * 10, ignore_index=True), Measuring()
    formula = "Ns(Age, knots=[50, 70, 85]) + C(sex, Treatment('F'))"
    assert_same_fit(fitter(written(tmp_path, [large]), formula, executor=executor), fitter(large, formula), 1e-8)
    assert max(executor.sizes) < len(large)  # Less than a byte for each record.
    assert_same_fit(fitter(L, formula, executor=executor), fitter(L, formula), 1e-8)


@pytest.mark.slow
def test_the_same_smoothness_is_chosen_from_any_parts_and_on_any_executor(tmp_path):
    """There are so many records that the search starts from a sample."""
    L = diabetes.follow(lx.datasets.make_register(14_000, seed=1))
    formula, shuffled = "s(Age, bs='cr', k=5) + sex", L.sample(frac=1, random_state=1)
    folder, whole = written(tmp_path, [shuffled.iloc[:3000], shuffled.iloc[3000:]]), lx.fit_rate(L, formula)
    for executor in (None, Measuring()):
        assert_same_fit(lx.fit_rate(folder, formula, executor=executor), whole, 1e-8)


@pytest.mark.parametrize("fitter", FITTERS)
def test_a_faulty_part_is_named(L, tmp_path, fitter):
    faults = {
        "time scales of part1.parquet differ": L.drop(columns="Per"),
        "states of part1.parquet differ": L.relevel({"Dead": ["Dead", "Dead(Ins)"]}),
        "columns of part1.parquet differ.* lacks 'site'": L.drop(columns="site"),
        "columns of part1.parquet differ.*'site'": L.assign(site=1),
    }
    for message, part in faults.items():
        with pytest.raises(lx.LexisError, match=message):
            fitter(written(tmp_path, [L, part]), "Age + site")
    file = tmp_path / "part1.parquet"
    file.write_bytes(file.read_bytes()[:5000])
    with pytest.raises(lx.LexisError, match=r"part1\.parquet is cut short"):
        fitter(tmp_path, "Age")
    pd.DataFrame({"Age": [1]}).to_parquet(file)
    with pytest.raises(lx.LexisError, match=r"part1\.parquet names no time scales"):
        fitter(tmp_path, "Age")
    with pytest.raises(lx.LexisError, match=r"part1\.parquet is given twice"):
        fitter([tmp_path, file], "Age")
    with pytest.raises(lx.LexisError, match="no file or folder"):
        fitter(tmp_path / "elsewhere", "Age")
    with pytest.raises(lx.LexisError, match="weights must be the name of a column"):
        fitter(tmp_path, "Age", weights=L["w"])


def halves(L):
    return L[L["lex_id"] < 300], L[L["lex_id"] >= 300]


@pytest.mark.parametrize(
    ("first", "second", "formula"),
    [
        ([True, False], ["True", "False"], "x"),
        (pd.Categorical([1, 2]), pd.Categorical(["1", "2"]), "x"),
        (pd.Categorical([1, 2]), [1, 2], "x"),
        (pd.Categorical(["a", "b"]), pd.Categorical(["a", "b"], ["b", "a"]), "x.cat.codes"),
    ],
)
def test_a_column_must_mean_the_same_in_all_parts(L, tmp_path, first, second, formula):
    pairs = zip(halves(L), (first, second), strict=True)
    parts = [part.assign(x=pd.Series(x).take(np.arange(len(part)) % 2).array) for part, x in pairs]
    with pytest.raises(lx.LexisError, match=r"columns of part1\.parquet differ.*'x'"):
        lx.glm_lexis(written(tmp_path, parts), formula)


def test_harmless_differences_between_parts(L, tmp_path):
    L = L.assign(day=pd.Timestamp("2000-01-01") + pd.to_timedelta(L["lex_id"] % 97, "D"), w_used=L["w"])
    first, second = halves(L.assign(site=pd.Categorical(L["site"], ordered=True)))
    first = first.astype({"day": "datetime64[ms]", "w": str}).assign(site=first["site"].cat.remove_unused_categories())
    fits = (
        lx.glm_lexis(own, "w_used + I(site > 'Ribe')", cluster="day") for own in (written(tmp_path, [first, second]), L)
    )
    assert_same_fit(*fits, 1e-8)


@pytest.mark.parametrize("copy", [lambda L: L, lambda L: halves(L)[1], lambda L: L[L["lex_id"] % 5 == 0]])
def test_a_copy_among_the_parts_is_noticed(L, tmp_path, copy):
    with pytest.warns(lx.LexisWarning, match=r"part\d\.parquet and part2\.parquet hold the same records"):
        lx.fit_rate(written(tmp_path, [*halves(L), copy(L)]), "Age")


def test_ids_that_start_anew_in_each_part_matter_to_robust_errors_alone(L, tmp_path):
    folder = written(tmp_path, [part.assign(lex_id=part["lex_id"] % 300) for part in halves(L)])
    assert_same_fit(lx.fit_rate(folder, "Age"), lx.fit_rate(L, "Age"), 1e-8)
    with pytest.warns(lx.LexisWarning, match="same lex_id at the same time"):
        lx.fit_rate(folder, "Age", robust=True)


@pytest.mark.skipif(os.name == "nt", reason="Links need special rights on Windows.")
def test_linked_folders_are_followed(L, tmp_path):
    here, there = (written(tmp_path / name, [part]) for name, part in zip("ab", halves(L), strict=True))
    (here / "more").symlink_to(there)
    (there / "back").symlink_to(here)
    assert_same_fit(lx.fit_rate(here, "Age"), lx.fit_rate(L, "Age"), 1e-8)
    (here / "unmounted").symlink_to(tmp_path / "gone")
    with pytest.raises(lx.LexisError, match=r"unmounted.* leads nowhere"):
        lx.fit_rate(here, "Age")


@pytest.mark.parametrize("term", ["Age.groupby(lex_id // 2).transform('mean')", "rare.fillna(rare.mean())"])
def test_terms_that_read_other_rows_are_refused(L, tmp_path, term):
    L = L.assign(rare=L["Per"].where(np.arange(len(L)) != 77))
    for fitter, follow_up in ((lx.fit_rate, L), (lx.glm_lexis, written(tmp_path, halves(L)))):
        with pytest.raises(lx.LexisError, match="depends on the other rows"):
            fitter(follow_up, term)


def test_such_a_term_gets_a_warning_where_the_fit_itself_is_right(L):
    L = L.assign(rare=L["Per"].where(np.arange(len(L)) != 77))
    with pytest.warns(lx.LexisWarning, match="depends on the other rows"):
        fit = lx.glm_lexis(L, "rare.fillna(rare.mean())")
    assert_same_fit(fit, lx.glm_lexis(L.fillna({"rare": L["rare"].mean()}), "rare"))


@pytest.mark.parametrize("fitter", FITTERS)
def test_a_missing_value_under_center_drops_its_row_alone(L, fitter):
    L = L.assign(rare=L["w"].where(np.arange(len(L)) != 77))
    with pytest.warns(lx.LexisWarning, match="Dropped 1 row"):
        slope = fitter(L, "center(rare)").params.iloc[1]
    assert slope == pytest.approx(fitter(L.dropna(subset="rare"), "rare").params.iloc[1])


@pytest.mark.slow
def test_dask_data_frames(L, folder, tmp_path):
    dd = pytest.importorskip("dask.dataframe")
    frames = [dd.from_map(lx.read_lexis, sorted(folder.iterdir())), dd.read_parquet(folder), dd.from_pandas(L, 3)]
    for frame in frames:
        assert_same_fit(lx.fit_rate(frame, "Age + site", to="Ins"), lx.fit_rate(L, "Age + site", to="Ins"), 1e-8)
    with pytest.raises(lx.LexisError, match="partition 0 of the Dask data frame is no Lexis"):
        lx.fit_rate(dd.from_pandas(pd.DataFrame(L), 1), "Age")
    first, second = halves(L)
    with pytest.raises(lx.LexisError, match=r"part1\.parquet.* no column 'site'"):
        lx.fit_rate(dd.read_parquet(written(tmp_path, [first, second.drop(columns="site")])), "site")


class KillsAWorker(Executor):
    """Hands tasks to the cluster, and kills one of its workers in the middle of the fit."""

    def __init__(self, client):
        self.inner, self.count = client.get_executor(pure=False), 0
        self.victim = next(iter(client.run(os.getpid).values()))

    def submit(self, function, task):
        future, self.count = self.inner.submit(function, task), self.count + 1
        if self.count == 27:
            os.kill(self.victim, getattr(signal, "SIGKILL", signal.SIGTERM))
        return future


@pytest.mark.slow
@pytest.mark.filterwarnings("default")  # Dask's own start and shutdown leave warnings about sockets and threads.
@pytest.mark.filterwarnings("error::lexis.LexisWarning")
def test_a_cluster_survives_a_lost_worker(L, folder):
    distributed, dd = pytest.importorskip("distributed"), pytest.importorskip("dask.dataframe")
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.CRITICAL}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        cluster.get_client() as client,
    ):
        killer = KillsAWorker(client)
        assert_same_fit(lx.fit_rate(folder, FORMULA, executor=killer), lx.fit_rate(L, FORMULA), 1e-8)
        assert killer.count > 27
        frame = dd.from_map(lx.read_lexis, sorted(folder.iterdir()))
        assert_same_fit(lx.glm_lexis(frame, FORMULA, executor=client), lx.glm_lexis(L, FORMULA), 1e-8)
