"""What studies return, and how it is printed, stored and drawn. It needs no FEniCSx."""

from .cultures import Culture
from .discrepancy import Discrepancy, unresolved
from .estimates import Estimate, Fit, Sample
from .loading import load
from .results import KINDS, Curve, Cycle, Diagram, Map, Result, States, Trajectory
from .run import LEAK_TOLERANCE, NEGATIVE_TOLERANCE, SHAPE_TOLERANCE, Run
from .state import State
from .subpopulation import Subpopulation
