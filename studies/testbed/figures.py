"""What a study measures, and the targets that the tests and the benchmark hold it to."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike


@dataclass(frozen=True)
class Figure:
    """One with neither bound is only reported."""

    name: str
    value: float
    at_most: float = np.inf
    at_least: float = -np.inf

    @property
    def is_met(self) -> bool:
        return self.at_least <= self.value <= self.at_most


def rms(values: ArrayLike) -> float:
    return float(np.sqrt(np.mean(np.square(values))))
