"""FCS files of the versions 2.0 to 3.2, with the faults that instruments are known to write."""

from .censoring import UNKNOWN, censored
from .compensation import Compensation
from .data_sets import SIGNATURE
from .reader import read_fcs
from .voltages import Voltages
