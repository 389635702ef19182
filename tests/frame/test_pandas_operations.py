import copy
import pickle

import numpy as np
import pandas as pd
import pytest

import lexis as lx

EXTRA = pd.DataFrame({"sex": ["M", "F"], "code": [1, 2]})

KEEPING = {
    "mask": lambda L: L[L["sex"] == "M"],
    "no rows": lambda L: L.iloc[:0],
    "loc": lambda L: L.loc[3:9],
    "query": lambda L: L.query("Age > 60"),
    "columns": lambda L: L[list(L.columns[:9])],
    "drop": lambda L: L.drop(columns="sex"),
    "dropna": lambda L: L.dropna(subset="t_Ins"),
    "fillna": lambda L: L.fillna({"t_Ins": 0}),
    "astype": lambda L: L.astype({"w": float}),
    "assign": lambda L: L.assign(x=1),
    "merge": lambda L: L.merge(EXTRA, on="sex"),
    "pd.merge": lambda L: pd.merge(L, EXTRA, how="left"),
    "join": lambda L: L.join(EXTRA.set_index("sex"), on="sex"),
    "concat": lambda L: pd.concat([L, L], ignore_index=True),
    "concat columns": lambda L: pd.concat([L, L["w"].rename("v")], axis=1),
    "rename": lambda L: L.rename(columns={"sex": "gender"}),
    "sort": lambda L: L.sort_values("Age").reset_index(drop=True),
    "sample": lambda L: L.sample(9, random_state=1),
    "group": lambda L: next(iter(L.groupby("sex", observed=True)))[1],
    "group head": lambda L: L.groupby("lex_id").head(1),
    "group filter": lambda L: L.groupby("region").filter(lambda group: len(group) > 1),
    "round": lambda L: L.round(2),
    "pickle": lambda L: pickle.loads(pickle.dumps(L)),
    "deepcopy": copy.deepcopy,
}
LOSING = {
    "columns": lambda L: L[["Age", "sex"]],
    "drop": lambda L: L.drop(columns="lex_dur"),
    "rename": lambda L: L.rename(columns={"lex_Cst": "state"}),
    "set_index": lambda L: L.set_index("lex_id"),
    "transpose": lambda L: L.head().T,
    "isna": lambda L: L.isna(),
    "describe": lambda L: L.describe(include="all"),
    "group sum": lambda L: L.groupby("sex", observed=True).sum(numeric_only=True),
    "group count": lambda L: L.groupby("sex", observed=True).count(),
    "pivot": lambda L: L.pivot_table(index="sex", columns="lex_Cst", values="lex_dur", observed=True),
    "melt": lambda L: L.melt(id_vars="lex_id", value_vars=["Age"]),
    "concat": lambda L: pd.concat([L, EXTRA]),
}


@pytest.mark.parametrize("operation", KEEPING)
def test_metadata_survives(yearly, operation):
    result = KEEPING[operation](yearly)
    assert type(result) is lx.Lexis
    for name in ("time_scales", "time_since", "breaks", "states"):
        assert getattr(result, name) == getattr(yearly, name)


@pytest.mark.parametrize("operation", LOSING)
def test_what_is_no_follow_up_is_a_plain_frame(yearly, operation):
    assert type(LOSING[operation](yearly)) is pd.DataFrame
    assert type(yearly) is lx.Lexis


@pytest.mark.filterwarnings("ignore:The inplace keyword")
def test_scales_follow_their_columns(yearly):
    renamed = yearly.rename(columns={"DMdur": "t_Ins", "t_Ins": "DMdur"})
    assert (renamed.time_since, list(renamed.breaks)) == ({"DMdur": "Ins"}, ["t_Ins"])
    assert yearly.drop(columns="t_Ins").assign(t_Ins=1).time_scales == ("Per", "Age", "DMdur")
    yearly.rename(columns={"Age": "age"}, inplace=True)
    yearly.drop(columns="t_Ins", inplace=True)
    del yearly["Per"]
    assert yearly.time_scales == ("age", "DMdur")
    del yearly["lex_dur"]
    assert type(yearly) is pd.DataFrame


def test_concat_unites_states_and_keeps_shared_breaks():
    life = lx.Lexis(entry={"Age": 0}, duration=9, states=["Well"])
    both = pd.concat([life.split(Age=[1, 2]).cut(4, new_state="A"), life.split(Age=[2, 3]).cut(4, new_state="B")])
    assert both["lex_Xst"].cat.categories.tolist() == ["Well", "A", "B"]
    assert both.breaks == {"Age": (2,)}
    with pytest.raises(lx.LexisError, match="starts at entry to 'A' in one part"):
        pd.concat([life.cut(4, new_state=state, new_scale="t") for state in "AB"])


def test_edited_states_are_read_by_name(cut_up):
    edited = cut_up.assign(lex_Xst=np.where(cut_up["lex_Xst"] == "Dead(Ins)", "Dead", cut_up["lex_Xst"]))
    assert edited.tmat().loc["Ins", "Dead"] == cut_up.tmat().loc["Ins", "Dead(Ins)"]
    cut_up.loc[0, "lex_dur"] = np.nan
    with pytest.raises(lx.LexisError, match=r"lex_dur is missing.*lex_id 1"):
        cut_up.summary()


def test_no_method_of_dataframe_gets_another_meaning():
    own = {name for kind in lx.Lexis.__mro__ if kind.__module__.startswith("lexis") for name in vars(kind)}
    assert not {name for name in own if not name.startswith("_")} & set(dir(pd.DataFrame))


MERGES = {
    "merge": lambda L, table: L.merge(table),
    "pd.merge": lambda L, table: pd.merge(L, table, how="left"),
    "join": lambda L, table: L.join(table.set_index(["sex", "region"]), on=["sex", "region"]),
    "other levels": lambda L, table: L.merge(table.astype({"sex": "category"}), indicator=True),
}


@pytest.mark.parametrize("name", MERGES)
def test_a_merge_keeps_the_levels_of_its_keys(cut_up, name):
    L = cut_up.astype({"region": pd.CategoricalDtype(sorted(set(cut_up["region"]), reverse=True), ordered=True)})
    table = L[["sex", "region"]].drop_duplicates().astype(str).assign(code=1)
    merged = MERGES[name](L, table)
    assert (type(merged), len(merged)) == (lx.Lexis, len(L))
    for key in ("sex", "region"):
        assert merged[key].cat.categories.tolist() == L[key].cat.categories.tolist()
    assert "_merge" not in merged or merged["_merge"].cat.categories.tolist() == ["left_only", "right_only", "both"]
    assert merged.astype({"sex": str}).merge(EXTRA, on="sex")["sex"].dtype != "category"


def test_an_outer_merge_adds_levels_last(cut_up):
    assert cut_up.merge(pd.DataFrame({"sex": ["A", "F"]}), how="outer")["sex"].cat.categories.tolist() == [
        "M",
        "F",
        "A",
    ]


@pytest.mark.parametrize("name", ["status", "entry", "exit", "dur", "expected"])
def test_a_column_named_as_a_method_is_the_column_too(name):
    L = lx.Lexis({name: [1, 0, 1]}, duration=[1, 2, 3])
    column = getattr(L, name)
    assert L[column == 1]["lex_id"].tolist() == [1, 3]
    assert L.assign(copy=column)["copy"].tolist() == [1, 0, 1]
    assert L.groupby(column).size().tolist() == [1, 2]
    assert (L.status().tolist(), L.exit("time").tolist(), L.dur(by_id=True).tolist()) == ([0] * 3, [1, 2, 3], [1, 2, 3])
    setattr(L, name, column + 1)
    assert L[name].tolist() == [2, 1, 2]
