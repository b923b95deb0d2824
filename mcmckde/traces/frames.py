"""A table with a row per draw, as a group."""

import numpy as np
import pandas as pd
import xarray as xr

from mcmckde.errors import InputError
from mcmckde.traces.layout import group_of, stacked


def frame_group(frame: pd.DataFrame) -> xr.Dataset:
    """Each column is a variable, but for `chain` and `draw`, which place the rows."""
    if {"chain", "draw"} & set(frame.index.names):
        frame = frame.reset_index()
    if frame.columns.has_duplicates:
        raise InputError(
            f"The column {frame.columns[frame.columns.duplicated()][0]!r} is repeated."
        )
    if frame.empty:
        raise InputError("The table holds no draws.")
    if "draw" in frame:
        frame = frame.sort_values("draw", kind="stable").drop(columns="draw")
    by = (
        frame.pop("chain") if "chain" in (frame := frame.copy(deep=False)) else np.zeros(len(frame))
    )
    chains = [rows for _, rows in frame.groupby(np.asarray(by), dropna=False)]
    arrays, padding = {}, None
    for name in frame:
        arrays[name], padding = stacked([rows[name].to_numpy() for rows in chains])
    return group_of(arrays, padding)
