"""netCDF as either generation of ArviZ writes it."""

from pathlib import Path

import xarray as xr

from mcmckde.errors import InputError

NAME = "ArviZ netCDF"


def claims(path: Path, head: bytes) -> bool:
    return head.startswith(b"\x89HDF\r\n\x1a\n")


def read(paths: list[Path]) -> dict[str, xr.Dataset]:
    """Several files are further chains of one run."""
    files = [_groups(path) for path in paths]
    groups = files[0]
    for name, group in groups.items():
        if len(files) > 1 and "chain" in group.dims:
            try:
                parts = [file[name] for file in files]
                if any(set(part) != set(group) for part in parts):
                    raise ValueError("their variables differ")
                joined = xr.concat(parts, "chain", data_vars="minimal", join="exact")
            except (KeyError, ValueError) as error:
                raise InputError(
                    f"{paths[0]} and the other files are not chains of one run: in {name}, {error}"
                ) from None
            groups[name] = joined.assign_coords(chain=range(joined.sizes["chain"]))
    return groups


def _groups(path: Path) -> dict[str, xr.Dataset]:
    try:
        with xr.open_datatree(path, engine="h5netcdf", phony_dims="access") as tree:
            groups = {node.path[1:]: node.to_dataset().load() for node in tree.subtree}
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise InputError(f"{path}: is damaged, or is HDF5 but not netCDF ({error}).") from None
    # A Dataset saved on its own has its draws at the top.
    if "draw" in groups[""].dims and len(groups) == 1:
        return {"posterior": groups[""]}
    if not any("draw" in group.dims for group in groups.values()):
        raise InputError(f"{path}: holds no draws: none of its groups has a 'draw' dimension.")
    return {name or "/": group for name, group in groups.items()}
