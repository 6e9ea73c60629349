"""A parameter's range, as the coordinate q from 0 to 1."""

from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Axis:
    name: str
    low: float
    high: float
    marks: tuple[float, ...] = ()  # values to be met exactly
    pause: float | None = None  # a value at which a sweep waits for another to meet it
    waypoints: tuple[float, ...] = ()  # coordinates, of which a step may pass only one

    @property
    def logarithmic(self) -> bool:
        """Over decades, a linear coordinate would squeeze all that happens in the lower ones."""
        return self.low > 0 and self.high > 50 * self.low

    @property
    def stops(self) -> list[float]:
        """The values on which steps end."""
        return [self.low, self.high, *self.marks, *([] if self.pause is None else [self.pause])]

    def coordinate(self, value: float) -> float:
        if self.logarithmic:
            return float(np.log(value / self.low) / np.log(self.high / self.low))
        return (value - self.low) / (self.high - self.low)

    def value(self, q: float) -> float:
        for exact in self.stops:
            if abs(q - self.coordinate(exact)) < 1e-13:
                return exact
        return float(self.values(q))

    def values(self, q: Any) -> Any:
        """The parameter's values at coordinates q, which may be an array."""
        if self.logarithmic:
            return self.low * np.power(self.high / self.low, q)
        return self.low + q * (self.high - self.low)

    def increment(self, q: float) -> float:
        """A step for a one-sided difference, towards the inside of the range."""
        size = 1.0 if self.logarithmic else abs(self.value(q)) / (self.high - self.low)
        return 2e-7 * max(size, 0.02) * (1 if q < 0.5 else -1)


type Axes = tuple[Axis, ...]
