"""Networks, division laws and their expressions."""

from .cell_model import CellModel
from .expression import TIME, UNARY, Expression, apply, defined, number, symbol
from .model import Model, cell_of, public_model
from .names import NAME, PlacedError, brief, place, spell_greek, tidy, unknown
