"""The types that every layer uses."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Interval = tuple[float, float]
UNBOUNDED: Interval = (-np.inf, np.inf)
