"""The frame at rest: Eq. 2.11 with ν = 0, on a tensor grid in the contents themselves.

The unknowns are the shares of the cells at the Gauss points of quadratic elements, and integrals
use those same points. So the mass matrix is the identity, whatever acts at a point is a diagonal
matrix, transport falls apart into lines along each axis, and birth is a Kronecker product.
"""

from .axis import Axis
from .balance import BalanceAtRest
from .tensor_grid import TensorGrid
