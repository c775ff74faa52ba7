"""Names for the arrays that pass between stages."""

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]
Matrix = NDArray[np.float64]
# A vector, or a matrix whose columns are treated alike.
Array = NDArray[np.float64]
Integers = NDArray[np.intp]
Mask = NDArray[np.bool_]
Seed = int | np.random.Generator | None
