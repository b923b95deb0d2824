"""`mcmckde savage-dickey`: its own options, and their text turned into the function's arguments."""

import re
from pathlib import Path
from typing import Annotated, Any

import typer

from mcmckde.core.errors import InputError

Null = Annotated[
    list[str],
    typer.Option(help="Such as effect=0. Repeatable.", metavar="NAME=X", show_default=False),
]
Prior = Annotated[
    list[str] | None,
    typer.Option(
        help="The density at the null, or a scipy distribution such as 'norm(0,1)'. Repeatable, "
        "with names, for independent priors.",
        metavar="[NAME=]PRIOR",
    ),
]
PriorDraws = Annotated[
    list[Path] | None, typer.Option(help="Draws from the prior. Repeatable.", metavar="FILE")
]
Plot = Annotated[
    Path | None, typer.Option(help="Also draw it, as PNG, SVG or PDF.", metavar="FILE")
]


def parse_null(given: list[str]) -> dict[str, float]:
    found = {}
    for text in given:
        name, _, value = text.rpartition("=")
        try:
            found[name] = float(value)
        except ValueError:
            name = ""
        if not name:
            raise InputError(f"--null takes NAME=X, such as effect=0; got {text!r}.")
    if len(found) < len(given):
        raise InputError("--null names a variable twice. Run the command once for each null.")
    return found


def parse_prior(given: list[str]) -> Any:
    """One prior for all of the null's variables, or a dict of them by name."""
    found = {}
    for text in given:
        match = re.fullmatch(r"(?:([^(]+)=)?\s*(?:(\w+)\((.*)\)|([^()=]+))\s*", text)
        try:
            name, family, arguments, number = match.groups() if match else ()
            found[name] = _distribution(family, arguments) if family else float(number)
        except (TypeError, ValueError):
            raise InputError(
                "--prior takes a number, or one of scipy.stats' continuous distributions with its "
                f"arguments, such as 'norm(0,1)' or 'halfcauchy(scale=5)'; got {text!r}."
            ) from None
    if len(found) < len(given) or (None in found and len(given) > 1):
        raise InputError("--prior takes one prior for all the variables, or NAME=PRIOR for each.")
    return found.get(None, found)


def _distribution(name: str, arguments: str) -> Any:
    from scipy import stats

    if not isinstance(family := getattr(stats, name, None), stats.rv_continuous):
        raise TypeError(name)
    parts = [part.rpartition("=") for part in arguments.split(",") if part.strip()]
    named = {key.strip(): float(value) for key, _, value in parts if key}
    return family(*(float(value) for key, _, value in parts if not key), **named)
