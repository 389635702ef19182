"""How well a Cox model ranks persons, under delayed entry."""

import numpy as np
import pandas as pd

from lexis._support.errors import LexisError
from lexis.fit._events import drop_missing, select_transitions
from lexis.fit._risk_sets import find_risk_sets
from lexis.fit.cox._fit import CoxFit
from lexis.followup._scales import find_scale
from lexis.formula._rows import Rows
from lexis.frame._lexis import Lexis, require_lexis


def concordance(fit: CoxFit, L: Lexis) -> pd.Series:
    """Harrell's C of a Cox model on any follow-up, such as persons held out of the fit, as R's ``concordance``.

    Each event is paired with everybody in its stratum who is at risk then and has no event at that time.
    Returns ``estimate``, and the counts of ``concordant``, ``discordant`` and ``tied`` pairs.

    Examples
    --------
    >>> L = lx.Lexis({"x": [3, 1, 2, 0]}, duration=[1, 2, 3, 4], exit_status=[1, 1, 1, 1])
    >>> lx.concordance(lx.coxph_lexis(L, "x"), L).round(3).to_dict()
    {'estimate': 0.833, 'concordant': 5.0, 'discordant': 1.0, 'tied': 0.0}
    """
    from lexis.fit._risk_set_kernel import bucket_order
    from lexis.fit.inference._concordance_kernel import count_pairs

    if not isinstance(fit, CoxFit) or not fit.transitions:
        raise LexisError("concordance takes a fit of coxph_lexis.")
    records = require_lexis(L, "L")._records()
    scale = find_scale(records.scales, fit.time_scale).name
    origins, targets = zip(*fit.transitions, strict=True)
    selection = select_transitions(records, list(origins), list(targets), paired=True)
    selection = drop_missing(L, selection, [scale, *fit._design.required, *fit._strata.columns])
    rows, event = selection.rows, selection.event
    chunks = Rows(L, rows).chunks(2**16)
    score = np.concatenate([fit._design.linear_predictor(chunk, fit._estimates.coefficients) for _, chunk in chunks])
    if np.isnan(score).any():
        raise LexisError(f"The formula {fit.formula} has no value in some rows. Drop them.")
    entry, stratum = records.times[scale][rows], fit._stratum_of(pd.DataFrame(L[list(fit._strata)]).take(rows))
    sets = find_risk_sets(entry, entry + records.duration[rows], event, stratum)
    useful = np.flatnonzero(sets.low < sets.high)
    rank = pd.factorize(score[useful], sort=True)[0]
    entering, leaving = (bucket_order(position[useful], len(sets.times)) for position in (sets.low, sets.high - 1))
    lower, tied, higher = count_pairs(rank, event[useful], *entering, *leaving)
    pairs = lower + tied + higher
    estimate = (lower + tied / 2) / pairs if pairs else np.nan
    return pd.Series({"estimate": estimate, "concordant": lower, "discordant": higher, "tied": tied}, dtype=float)
