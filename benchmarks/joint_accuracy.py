"""Kullback-Leibler divergence of joint densities, beside the papers' tables.

    python benchmarks/joint_accuracy.py [repeats]

Each cell is our median over samples and then, in brackets, the paper's figure, which comes from one
sample. The first table is Tables 2 and 5 of Zhang, King and Hyndman (2006) at n = 1000, and the
second is Table 3 of Hu, Poskitt and Zhang (2010) at n = 1000.
"""

import sys
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import mcmckde as mk

N, FRESH = 1000, 20_000


@dataclass
class Part:
    """A normal, or a t if `df` is finite, skewed in Azzalini's way if `slant` is given."""

    mean: Any
    shape: np.ndarray
    df: float = np.inf
    slant: Any = 0.0

    def pdf(self, x: np.ndarray) -> np.ndarray:
        centred, d = x - self.mean, len(self.shape)
        symmetric = stats.multivariate_t(shape=self.shape, df=self.df).pdf(centred)
        if np.isinf(self.df):
            return 2 * symmetric * stats.norm.cdf(self._lean(centred))
        distance = np.sum(centred @ np.linalg.inv(self.shape) * centred, axis=1)
        lean = self._lean(centred) * np.sqrt((self.df + d) / (self.df + distance))
        return 2 * symmetric * stats.t.cdf(lean, self.df + d)

    def sample(self, n: int, rng: np.random.Generator) -> np.ndarray:
        z = rng.multivariate_normal(np.zeros(len(self.shape)), self.shape, n)
        z *= np.sign(self._lean(z) - rng.normal(size=n))[:, None]
        scale = 1 if np.isinf(self.df) else np.sqrt(self.df / rng.chisquare(self.df, (n, 1)))
        return self.mean + scale * z

    def _lean(self, centred: np.ndarray) -> np.ndarray:
        return (centred * self.slant / np.sqrt(np.diag(self.shape))).sum(axis=1)


def banded(rho: float, d: int = 2) -> np.ndarray:
    return rho ** np.abs(np.arange(d)[:, None] - np.arange(d))


AR, EYE = banded(0.9, 5) / 0.19, np.eye(5)
BIMODAL = [Part(2, banded(-0.9)), Part(-1.5, banded(0.3))]

# Parts of equal share, and the paper's figures in the order of the selectors.
ZHANG = {
    "A": (BIMODAL, "0.042 0.042 0.054 0.058 0.058 0.095 0.235"),
    "B": ([Part(2, banded(0.9), slant=0.5)], "0.018 0.018 0.040 0.040 0.040 0.021 0.071"),
    "C": (
        [Part([m, 0], banded(0.9), 5) for m in (-1.5, 1.5)],
        "0.084 0.084 0.101 0.161 0.161 0.140 0.255",
    ),
    "D": (
        [Part(3, banded(0.75), 3), Part(-3, banded(0.5), 3)],
        "0.149 0.149 0.150 0.178 0.178 0.149 0.299",
    ),
    "E": ([Part(2, AR)], "0.127 0.126 0.505 0.304 0.304 0.162 1.235"),
    "F": ([Part(2, EYE), Part(-1.5, EYE)], "0.148 0.148 0.438 0.144 0.144 0.303 1.604"),
    "G": ([Part(2, EYE, 3), Part(-1.5, EYE, 3)], "0.687 0.685 1.149 0.677 0.677 0.846 1.862"),
    "H": ([Part(2, AR, slant=-0.5)], "0.141 0.140 0.466 0.272 0.272 0.153 1.112"),
    "I": ([Part(2, AR, 3, -0.5)], "0.142 0.141 0.662 0.331 0.331 0.166 1.204"),
}
ZHANG_SELECTORS = {
    f"M{3 * i + j + 1}": {"bw": "bayes", "structure": structure, "prescale": prescale, "gap": 0}
    for i, structure in enumerate(["full", "diag"])
    for j, prescale in enumerate([None, "scale", "sphere"])
} | {"N1": {"bw": "normal"}}

HU = {
    "A": (BIMODAL, "0.2382 0.0617 0.0498 0.0467"),
    "B": (
        [Part(-1.5, banded(0.5))] * 3 + [Part(1.5, banded(0.5) / 3)],
        "0.0826 0.0349 0.0332 0.0337",
    ),
    "C": (
        [Part(-0.5, banded(0.3), slant=-9), Part(0, banded(0.3), slant=9)],
        "0.0924 0.0689 0.0559 0.0558",
    ),
    "D": ([Part(0, banded(0.5), 5)], "0.0809 0.0769 0.0286 0.0312"),
    "E": (
        [Part([-2, 0], banded(-0.5), 5), Part([2, 0], banded(0.5), 5)],
        "0.1038 0.1088 0.0328 0.0397",
    ),
    "F": ([Part(0, np.eye(2), 5, [-2, 0])], "0.0781 0.0657 0.0261 0.0306"),
}
PUBLISHED = {"structure": "diag", "prescale": None, "gap": 0}
HU_SELECTORS = {
    "normal rule": {"bw": "normal"},
    "global": {"bw": "bayes", **PUBLISHED},
    "tail 0.05": {"bw": "tail", **PUBLISHED},
    "tail 0.10": {"bw": "tail", "alpha": 0.1, **PUBLISHED},
}


def sample(parts: list[Part], n: int, rng: np.random.Generator) -> np.ndarray:
    return np.array([part.sample(n, rng) for part in parts])[
        rng.integers(len(parts), size=n), range(n)
    ]


def table(targets: dict[str, Any], selectors: dict[str, Any], repeats: int) -> pd.DataFrame:
    rng, rows = np.random.default_rng(2006), {}
    for name, (parts, printed) in targets.items():
        fresh, runs = sample(parts, FRESH, rng), [sample(parts, N, rng) for _ in range(repeats)]
        truth = np.log(np.mean([part.pdf(fresh) for part in parts], axis=0))
        ours = [
            np.median([np.mean(truth - mk.joint(x, **options).logpdf(fresh)) for x in runs])
            for options in [*selectors.values(), {}]
        ]
        cells = [f"{a:.3f} ({float(b):.3f})" for a, b in zip(ours, printed.split(), strict=False)]
        rows[name] = [*cells, f"{ours[-1]:.3f}"]
    return pd.DataFrame(rows, [*selectors, "default"]).T


def main(repeats: int = 5) -> None:
    warnings.simplefilter("ignore", mk.DrawsWarning)
    print(table(ZHANG, ZHANG_SELECTORS, repeats).to_string(), end="\n\n")
    print(table(HU, HU_SELECTORS, repeats).to_string())


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
