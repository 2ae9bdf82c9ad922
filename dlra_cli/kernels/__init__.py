"""Everything that numba compiles, with its cache, its plain twins, and the cores it runs on."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
"""float64 or complex128, unless it plainly holds indices."""

REAL = np.dtype(np.float64)
COMPLEX = np.dtype(np.complex128)
