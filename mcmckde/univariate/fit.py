"""From one variable's draws to its `Density`."""

from dataclasses import replace

import numpy as np

from mcmckde.core.draws import OPEN, Array, Draws
from mcmckde.core.errors import InputError, check_choice, check_positive
from mcmckde.diagnostics.autocorrelation import KernelTime, series_time
from mcmckde.diagnostics.checks import examined
from mcmckde.diagnostics.degeneracy import require_spread
from mcmckde.diagnostics.ties import unrounded
from mcmckde.selectors.common.options import DEFAULTS, Options
from mcmckde.selectors.registry import SELECTORS, check_options, select_bandwidth
from mcmckde.selectors.tail_adaptive import Split, split
from mcmckde.univariate.atoms import find_atoms
from mcmckde.univariate.auto.fit import default_curve
from mcmckde.univariate.circular import cut_open, on_circle
from mcmckde.univariate.curves.compact_kernel import CompactCurve
from mcmckde.univariate.curves.composite import TurnedCurve
from mcmckde.univariate.curves.curve import Curve, Table
from mcmckde.univariate.curves.normal_mixture import NormalCurve
from mcmckde.univariate.curves.tail_adaptive import tail_curve
from mcmckde.univariate.density import Density
from mcmckde.univariate.modes import NO_ATOMS, PointMasses

# Above this many values, the masses of a discrete variable are too ragged to rank one by one.
_MANY_ATOMS = 30


def check_bw(bw: str | float | Split) -> None:
    if isinstance(bw, str):
        check_choice("bw", bw, ["auto", *SELECTORS])
    elif not isinstance(bw, Split):
        check_positive("bw, unless a method's name,", bw)


def chosen_bandwidth(draws: Draws, method: str, options: Options) -> float:
    line = cut_open(on_circle(draws)) if draws.circular else draws
    return select_bandwidth(examined(line), method, options)


def fit_density(
    draws: Draws, bw: str | float | Split = "auto", options: Options = DEFAULTS
) -> Density:
    """`"auto"` looks for atoms first. A named method or a number smooths all but a constant."""
    # The default estimator has no kernel to exchange, and is not tuned to a derivative.
    if bw == "auto" and (options.deriv or not options.kernel.is_gaussian):
        bw = "iterative" if options.deriv else "msj"
    draws = on_circle(draws) if draws.circular else draws
    x = draws.ascending[0]
    values = find_atoms(draws) if bw == "auto" or x[0] == x[-1] else x[:0]
    if len(values) == len(draws.distinct):
        return _discrete(examined(draws, discrete=True), values)

    line = examined(cut_open(draws) if draws.circular else draws)
    atoms = NO_ATOMS
    if values.size:
        atoms, line = (
            PointMasses(values, _masses(draws, values)),
            line.subset(~np.isin(draws.x, values)),
        )
        if line.x.min() == line.x.max():
            return _discrete(draws, draws.distinct)
    curve, h, zeta = _smooth(line, draws, bw, options)
    return Density(draws.names[0], h, zeta, curve, atoms, curve.support, draws.circular)


def _smooth(
    line: Draws, draws: Draws, bw: str | float | Split, options: Options
) -> tuple[Curve, float, float]:
    """The curve, its bandwidth and zeta. `line` is `draws` without atoms, cut open if circular."""
    if bw == "auto":
        require_spread(line)
        curve, h, zeta = default_curve(line)
        return TurnedCurve(curve, draws.bounds[0]) if draws.circular else curve, h, zeta
    if bw == "tail" or isinstance(bw, Split):
        check_options("tail", options)
    if bw == "tail":
        require_spread(line)
        bw = split(line, replace(options, structure="diag"))
    if isinstance(bw, Split):
        return tail_curve(line, bw, draws.bounds[0])
    h = select_bandwidth(line, bw, options) if isinstance(bw, str) else float(bw)
    if not 1e-150 < h < 1e150 or h < 4 * np.spacing(abs(line.median)):
        raise InputError(
            f"{line.label}: a bandwidth of {h:.3g} is beyond floating-point numbers at draws near "
            f"{line.median:.6g}. Centre and rescale the draws."
        )
    zeta = KernelTime(line)(h / options.kernel.from_gaussian(1))
    if not options.kernel.is_gaussian:
        return CompactCurve.smoothing(line, options.kernel, h, zeta, draws.bounds[0]), h, zeta
    return NormalCurve.smoothing(line, h, zeta, draws.bounds[0]), h, zeta


def _discrete(draws: Draws, values: Array) -> Density:
    rank = np.searchsorted(values, draws.x).astype(float)
    zeta = 1.0 if draws.independent else series_time(rank, draws.starts)
    guide, period = None, float(np.ptp(draws.box)) if draws.circular else 0.0
    if len(values) > _MANY_ATOMS:
        spread = draws.with_values(unrounded(draws.x, np.diff(values).min(), np.array(OPEN)))
        guide = Table(default_curve(spread)[0])
    atoms = PointMasses.discrete(values, _masses(draws, values), draws.size / zeta, guide, period)
    return Density(draws.names[0], 0.0, zeta, None, atoms, draws.bounds[0], draws.circular)


def _masses(draws: Draws, values: Array) -> Array:
    first, stop = (np.searchsorted(draws.ascending[0], values, side) for side in ("left", "right"))
    if draws.weighted:
        return draws.cumulative[stop] - draws.cumulative[first]
    return (stop - first) / draws.n
