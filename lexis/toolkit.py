"""Helpers for those who write plug-ins, so that their checks, messages and speed match the rest of lexis."""

from lexis._support.arguments import (
    as_floats,
    as_frame,
    as_list,
    finite_values,
    is_table,
    one_of,
    positive_number,
    require_alpha,
    require_columns,
    whole_number,
)
from lexis._support.errors import counted, listed, unknown, warn
from lexis._support.jit import kernel
from lexis._support.memory import require_memory
from lexis._support.parallel import default_jobs, progress_bar, run_tasks
from lexis._support.sampling import covariance_root, percentile_limits
from lexis._support.style import axes, colors_for
from lexis.followup._times import resolve_time
from lexis.followup._units import finite_times
from lexis.simulate._random import resolve_seed

__all__ = [
    "as_floats",
    "as_frame",
    "as_list",
    "axes",
    "colors_for",
    "counted",
    "covariance_root",
    "default_jobs",
    "finite_times",
    "finite_values",
    "is_table",
    "kernel",
    "listed",
    "one_of",
    "percentile_limits",
    "positive_number",
    "progress_bar",
    "require_alpha",
    "require_columns",
    "require_memory",
    "resolve_seed",
    "resolve_time",
    "run_tasks",
    "unknown",
    "warn",
    "whole_number",
]
