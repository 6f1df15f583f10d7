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

class Filter:
    def __init__(
        self, line: Mapping[str, object], covariance: FloatArray, tuning: Mapping[str, object]
    ) -> None: ...
    def track(
        self,
        time_us: IntArray,
        vs: ComplexArray,
        vr: ComplexArray,
        i_s: ComplexArray,
        i_r: ComplexArray,
        frequency_hz: FloatArray,
        span_s: FloatArray,
        memory: FloatArray,
        values: FloatArray,
        status: NDArray[np.uint8],
        cause: NDArray[np.uint8],
        start: int,
        stop: int,
    ) -> None: ...
