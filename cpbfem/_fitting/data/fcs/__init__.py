"""FCS files of the versions 2.0 to 3.2, with the faults that instruments are known to write."""

from .reader import read_fcs
from .segments import SIGNATURE
from .settings import spillover, voltage
