"""FCS files of the versions 2.0 to 3.2, with the faults that instruments are known to write."""

from .compensation import UNKNOWN, Compensation, censored
from .data_sets import SIGNATURE
from .reader import read_fcs
from .voltages import Voltages
