"""Everything that numba compiles, and its cache."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
"""float64 or complex128, unless it plainly holds indices."""
