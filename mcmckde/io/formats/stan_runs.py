"""CmdStan's related files: Pathfinder's paths, and the fit behind generated quantities."""

import re
from collections.abc import Collection
from pathlib import Path

from mcmckde.io.text.lines import read_head

_PATH = re.compile(r"(.+)_path_[0-9]+\.(?:csv|json)(\.\w+)?")


def setting(header: str, name: str) -> str | None:
    """A setting's value in a file's comments, with its spaces and its letter case."""
    match = re.search(
        rf'^[ \t"]*#\s*{name} *= *(.*?)( *\(Default\))?[ \t",;]*$', header, re.MULTILINE
    )
    return match[1] if match else None


def is_single_path(path: Path) -> bool:
    """Whether this is one of the approximations from which Pathfinder resampled its draws."""
    if not _PATH.fullmatch(path.name):
        return False
    header = read_head(path).text
    return setting(header, "method") == "pathfinder" and setting(header, "num_paths") != "1"


def is_by_product(path: Path, files: Collection[Path]) -> bool:
    """Whether this is a single path, or its JSON, and the run's own output is among `files`."""
    match = _PATH.fullmatch(path.name)
    if not match or (main := path.with_name(f"{match[1]}.csv{match[2] or ''}")) not in files:
        return False
    return setting(read_head(main).text, "method") == "pathfinder"


def is_parallel_quantities(path: Path) -> bool:
    """Whether one process generated the quantities of this chain and of others."""
    header = read_head(path).text
    return bool(setting(header, "fitted_params")) and setting(header, "num_chains") not in (
        None,
        "1",
    )


def fitted_params(path: Path) -> list[Path]:
    """Where the file may be from which `generate_quantities` made this one, the likeliest first.

    It is named relative to the folder where CmdStan ran. Several chains in one process share one
    header, which has either a list of names or a name to which each chain's number is added.
    """
    header = read_head(path).text
    if not (given := setting(header, "fitted_params")):
        return []
    names = [Path(name.replace("\\", "/")) for name in given.split(",") if name.strip("./\\")]
    if names and is_parallel_quantities(path):
        outputs = re.findall(r"^#\s*file = (.*?)(?: \(Default\))?$", header, re.MULTILINE)
        listed = [Path(name).name for name in "".join(outputs[-1:]).split(",")]
        number, first = path.name.rpartition("_")[2].partition(".")[0], setting(header, "id") or "1"
        if len(listed) > 1 and path.name in listed and first.isdecimal():
            number = str(int(first) + listed.index(path.name))
        if len(names) == 1:
            names = [names[0].with_stem(f"{names[0].stem}_{number}")]
        elif number.isdecimal() and first.isdecimal():
            names = names[max(0, int(number) - int(first)) :]
    return [
        place for name in names[:1] for place in (path.parent / name, path.parent / name.name, name)
    ]
