"""A Griffe extension that fits the reference to the way the docstrings are written."""

from itertools import groupby

import griffe


class Parameters(griffe.Extension):
    """Tables with a row for each entry of a docstring, under signatures that show the defaults.

    For an entry with several names, Griffe would give each the type and default of the first.
    """

    def on_function(self, *, func: griffe.Function, **_: object) -> None:
        for parameter in func.parameters:
            default = parameter.default
            if (
                isinstance(default, griffe.ExprName)
                and default.name.isupper()
                and default.canonical_path.startswith("mcmckde.")
            ):
                # A constant's name is internal, and its value is what the reader wants.
                parameter.default = func.modules_collection[default.canonical_path].value
        if func.docstring is not None:
            func.docstring.parsed[:] = [
                _table(section)
                if isinstance(section, griffe.DocstringSectionParameters)
                else section
                for section in func.docstring.parsed
            ]


def _table(section: griffe.DocstringSectionParameters) -> griffe.DocstringSectionText:
    rows = ["| parameter | meaning |", "| --- | --- |"]
    for meaning, group in groupby(section.value, lambda parameter: parameter.description):
        names = ", ".join(f"`{parameter.name}`" for parameter in group)
        rows.append(f"| {names} | {' '.join(meaning.split())} |")
    return griffe.DocstringSectionText("\n".join(rows))
