"""A plain table in text, with a row for each draw."""

from pathlib import Path

import pandas as pd
import xarray as xr

from mcmckde.core.errors import warn
from mcmckde.io.concatenation import files_joined
from mcmckde.io.frames import frame_groups
from mcmckde.io.text.lines import Head
from mcmckde.io.text.tables import read_sheet

NAME = "a text table"


def claims(path: Path, head: Head) -> bool:
    return bool(head.text.strip())


def read(paths: list[Path]) -> dict[str, xr.Dataset]:
    return files_joined(paths, [_groups(path) for path in paths])


def _groups(path: Path) -> dict[str, xr.Dataset]:
    sheet = read_sheet(path)
    frame = pd.DataFrame(sheet.values, copy=False)
    for column, words in sheet.words.items():
        frame[column] = [word or None for word in words]
    if sheet.header is None and frame.shape[1] > 1:
        warn(
            path.name,
            "has no header, so each column was read as an element of x and none as a weight; a "
            "GetDist chain needs its .paramnames file beside it",
        )
    unnamed = [f"x[{k}]" for k in frame.columns] if frame.shape[1] > 1 else ["x"]
    frame.columns = sheet.header or unnamed
    return frame_groups(frame, path, sheet.lines)
