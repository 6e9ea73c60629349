"""Distributions of contents as histograms, and what is measured on them."""

from .coordinates import CONTENTS, Coordinates
from .distribution import Distribution
from .field import Elements, Field
from .histogram import Counts, Histogram
from .humps import count_humps
