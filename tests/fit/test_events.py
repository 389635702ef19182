"""Which records end in a model's event."""

import numpy as np
import pytest

import lexis as lx

RECORDS = {"id": [1, 1, 1, 2, 2], "start": [0, 2, 5, 0, 4], "stop": [2, 5, 6, 4, 6], "fall": [1, 1, 0, 1, 0]}


def follow_up(**options):
    return lx.Lexis(RECORDS, entry={"t": "start"}, exit={"t": "stop"}, id="id", **options)


@pytest.mark.parametrize("fitter", ["glm_lexis", "fit_rate"])
def test_a_flag_counts_once_however_the_records_are_split(fitter):
    for L in (follow_up(), follow_up(event_flags="fall").split(t=range(6))):
        assert np.exp(getattr(lx, fitter)(L, "1", event="fall", robust=False).params.iloc[0]) == pytest.approx(3 / 12)


def test_a_flag_that_a_split_copied_warns():
    with pytest.warns(lx.LexisWarning, match=r"event_flags=\['fall'\]"):
        lx.glm_lexis(follow_up().split(t=range(6)), "1", event="fall", robust=False)


@pytest.mark.parametrize(
    ("flags", "options", "message"),
    [
        ([1, 2, 1, 1, 2], {}, "It is 2"),
        ([1, np.nan, 0, 0, 0], {}, "It is nan"),
        (0, {}, "no events"),
        (1, {"to": 1}, "not both"),
    ],
)
def test_bad_flags(flags, options, message):
    with pytest.raises(lx.LexisError, match=message):
        lx.glm_lexis(follow_up().assign(fall=flags), "1", event="fall", **options)


def test_numbered_events_warn_that_the_default_is_the_last_alone():
    L = follow_up(entry_status=[0, 1, 2, 0, 1], exit_status=[1, 2, 3, 1, 1])
    with pytest.warns(lx.LexisWarning, match="2 -> 3 alone.*event="):
        lx.glm_lexis(L, "1")
    assert np.exp(lx.glm_lexis(L, "1", to=[1, 2, 3]).params.iloc[0]) == pytest.approx(4 / 12)
