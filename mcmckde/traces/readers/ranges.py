"""Parameters' ranges, from GetDist's `.ranges` file or Cobaya's YAML."""

import math
from pathlib import Path
from typing import Any

from mcmckde.draws import OPEN, Interval
from mcmckde.errors import InputError, doubt
from mcmckde.traces.readers.lazy import decoding
from mcmckde.traces.readers.text import legible, whole_text


def listed_ranges(path: Path) -> dict[str, Interval]:
    """A line is a name and two ends, with N for an open one. A fourth word marks a period."""
    ranges = {}
    for number, line in enumerate(whole_text(path).split("\n"), 1):
        if words := legible(line).replace("\x1a", "").partition("#")[0].split():
            try:
                lower, upper = words[1:3]
                ranges[words[0]] = _end(lower, -math.inf), _end(upper, math.inf)
            except ValueError:
                raise InputError(
                    f"{path}, line {number}: expected a name and two ends, each a number or N."
                ) from None
    return ranges


def settings_of(path: Path) -> dict[str, Any]:
    """Cobaya's YAML as dicts, lists and text. The loader builds nothing else, whatever the tags."""
    import yaml

    with decoding(path, "YAML"):
        settings = yaml.load(legible(whole_text(path)), yaml.BaseLoader)
    return section(settings)


def section(item: Any, *keys: str) -> dict[str, Any]:
    """The mapping under these keys, or an empty one."""
    for key in keys:
        item = section(item).get(key)
    return item if isinstance(item, dict) else {}


def prior_ranges(settings: dict[str, Any], path: Path) -> dict[str, Interval]:
    """The support of each sampled parameter's prior, and the stated range of each derived one."""
    ranges = {}
    for name, entry in (
        section(settings, "params") | section(settings, "post", "add", "params")
    ).items():
        try:
            ranges[name] = _support(section(entry).get("prior", section(entry)), entry)
        except (ValueError, TypeError):
            doubt(name, f"its prior in {path.name} was not understood, so it has no bounds")
    return ranges


def _support(prior: Any, entry: Any) -> Interval:
    if isinstance(prior, list):
        lower, upper = prior
        return _end(lower, -math.inf), _end(upper, math.inf)
    if not isinstance(prior, dict):
        raise ValueError(prior)
    if prior is entry or "min" in prior or "max" in prior or not prior:
        return _end(prior.get("min", "N"), -math.inf), _end(prior.get("max", "N"), math.inf)
    if (name := prior.get("dist", "uniform")) == "norm":
        return OPEN
    from scipy import stats

    # Only a distribution of SciPy's is looked up, and only numbers are passed to it.
    family = vars(stats).get(name)
    if not isinstance(family, stats.rv_continuous):
        raise ValueError(name)
    shape = {key: _end(v, math.nan) for key, v in prior.items() if key not in ("dist", "periodic")}
    lower, upper = family.support(**shape)
    return float(lower), float(upper)


def _end(text: Any, open_end: float) -> float:
    if not isinstance(text, str):
        raise TypeError(text)
    if (text := text.lower()) in ("n", "null", "none", "~", ""):
        return open_end
    return float(text.replace(".inf", "inf").replace("d", "e"))
