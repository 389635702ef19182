"""A model's state probabilities against those observed."""

from typing import Any

from lexis._support.errors import LexisError
from lexis._support.style import axes, colors_for
from lexis.fit.product_limit._results import AalenJohansen
from lexis.followup._units import finite_time
from lexis.plot._lines import curves
from lexis.predict._prediction import Prediction


def against_observed(
    prediction: Prediction, observed: AalenJohansen, *, from_: float = 0, ax: Any = None, colors: Any = None
) -> Any:
    """Draw a prediction as dashed lines over an Aalen-Johansen estimate with its intervals.

    Predict from the observed persons' own first records, so that both describe the same people. `from_`
    is the time on the estimate's scale at which the prediction starts. With groups, both need the same.
    """
    from matplotlib.lines import Line2D

    from_, names = finite_time(from_, "from_", observed._unit), list(prediction._keys.columns)
    if names != list(observed._keys.columns):
        raise LexisError("The prediction and the Aalen-Johansen estimate must have the same by columns.")
    ax, predicted, seen = axes(ax), prediction.probabilities, observed.at()
    predicted = predicted.assign(time=predicted["time"] + from_)
    tables = [seen[seen["time"].between(from_, predicted["time"].max())], predicted]
    for k, table in enumerate(tables):
        label = table[["state", *names]].astype(str).agg(", ".join, axis=1)
        tables[k] = table[["time", "estimate", "lower", "upper"]].assign(line=label)
    lines = list(dict.fromkeys([*tables[0]["line"], *tables[1]["line"]]))
    palette = dict(zip(lines, colors_for(lines, colors, lines=True), strict=True))
    curves(
        tables[0], by="line", ax=ax, colors={n: palette[n] for n in set(tables[0]["line"])}, steps=True, legend=False
    )
    for line in ax.lines[-tables[0]["line"].nunique() :]:
        line.set_linewidth(0.9)
    for name, rows in tables[1].groupby("line"):
        ax.plot(rows["time"], rows["estimate"], color=palette[name], ls="--", lw=1.8)
    handles = [Line2D([], [], color=color, lw=4, label=name) for name, color in palette.items()]
    handles += [
        Line2D([], [], color="0.3", lw=0.9, label="Observed"),
        Line2D([], [], color="0.3", ls="--", label="Model"),
    ]
    ax.legend(handles=handles, frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
    ax.set(xlabel=observed.time_scale, ylabel="Probability", ylim=(0, 1.02))
    return ax
