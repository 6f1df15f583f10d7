from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from phasorline.core.arrays import ComplexArray, FloatArray, IntArray

MEMORY_SIZE: int

def linearise_all(
    line: Mapping[str, object],
    phasors: ComplexArray,
    frequency_pu: FloatArray,
    temp_c: FloatArray,
    rows: FloatArray,
) -> None: ...
def track(
    line: Mapping[str, object],
    covariance: FloatArray,
    tuning: Mapping[str, object],
    time_us: IntArray,
    phasors: ComplexArray,
    frequency_hz: FloatArray,
    span_s: FloatArray,
    memory: FloatArray,
    values: FloatArray,
    codes: NDArray[np.uint8],
) -> None: ...
