"""Type aliases shared by the core."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
