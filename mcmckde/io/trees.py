"""Groups as the `DataTree` that `read` returns."""

import xarray as xr

from mcmckde.core.errors import InputError, warn


def as_tree(groups: dict[str, xr.Dataset], who: object) -> xr.DataTree:
    try:
        return xr.DataTree.from_dict({name: _without_slashes(g) for name, g in groups.items()})
    except ValueError as error:
        cause = str(error).partition("\n")[0]
        raise InputError(f"{who}: its names clash ({cause}). Rename them.") from None


def _without_slashes(group: xr.Dataset) -> xr.Dataset:
    """A DataTree reads a slash as a path separator."""
    names = {name: str(name).replace("/", "_") for name in group.variables if "/" in str(name)}
    for name in names.keys() & group.data_vars.keys():
        warn(name, f"is named {names[name]} here, as a name cannot hold a slash")
    return group.rename(names) if names else group
