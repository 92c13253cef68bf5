"""Names for the kinds of array that the strategies pass around."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Singles = NDArray[np.float32]
Times = NDArray[np.int64]
