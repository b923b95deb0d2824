"""A plain table in text, with a row for each draw."""

from pathlib import Path

import pandas as pd
import xarray as xr

from mcmckde.core.errors import warn
from mcmckde.io.concatenation import concat_files
from mcmckde.io.frames import frame_groups
from mcmckde.io.text.lines import Head
from mcmckde.io.text.tables import read_table

NAME = "a text table"


def matches_format(path: Path, head: Head) -> bool:
    return bool(head.text.strip())


def read(paths: list[Path]) -> dict[str, xr.Dataset]:
    return concat_files(paths, [_groups(path) for path in paths])


def _groups(path: Path) -> dict[str, xr.Dataset]:
    parsed = read_table(path)
    frame = pd.DataFrame(parsed.values, copy=False)
    for column, cells in parsed.text_cols.items():
        frame[column] = [word or None for word in cells]
    if parsed.header is None and frame.shape[1] > 1:
        warn(
            path.name,
            "has no header, so each column was read as an element of x and none as a weight; a "
            "GetDist chain needs its .paramnames file beside it",
        )
    unnamed = [f"x[{k}]" for k in frame.columns] if frame.shape[1] > 1 else ["x"]
    frame.columns = parsed.header or unnamed
    return frame_groups(frame, path, parsed.lines)
