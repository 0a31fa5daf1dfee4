"""Array types. Their annotations carry the element type and rank, from which native structs are laid out."""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray

Vector = Annotated[NDArray[np.float64], "float64", 1]
Matrix = Annotated[NDArray[np.float64], "float64", 2]
Indices = Annotated[NDArray[np.int64], "int64", 1]
IndexMatrix = Annotated[NDArray[np.int64], "int64", 2]
Mask = NDArray[np.bool_]

EPSILON = float(np.finfo(np.float64).eps)
