"""What a study computes, as plain data."""

from .discrepancy import SHAPE_TOLERANCE, Discrepancy, unresolved
from .fit import Estimate, Fit, Sample
from .results import KINDS, Curve, Diagram, Map, Record, Result, States, Trajectory
from .state import LEAK_TOLERANCE, NEGATIVE_TOLERANCE, Numbers, Run, State, species_index
