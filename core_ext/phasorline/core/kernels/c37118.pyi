import numpy as np
from numpy.typing import NDArray

from phasorline.core.arrays import ComplexArray, FloatArray, IntArray

def scan(
    data: NDArray[np.uint8], data_size: int, in_step: bool, final: bool
) -> tuple[IntArray, int, int, bool]: ...
def decode(
    frames: NDArray[np.uint8],
    places: IntArray,
    encodings: NDArray[np.uint8],
    scales: FloatArray,
    offsets: FloatArray,
) -> ComplexArray: ...
