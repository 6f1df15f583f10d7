"""Readers and writers of users' files. The names here are public; the modules are not."""

from phasorline.files.calibration_file import read_calibration, write_calibration
from phasorline.files.circuit_file import read_circuit
from phasorline.files.line_file import read_line
from phasorline.files.measurement_file import read_measurements, write_measurements
from phasorline.files.phase_file import read_phases
from phasorline.files.rating_file import write_ratings
from phasorline.files.result_files import write_estimates
from phasorline.files.text import FileError
from phasorline.files.waveform_file import read_waveforms
from phasorline.files.weather.reader import read_weather

__all__ = [
    "FileError",
    "read_calibration",
    "read_circuit",
    "read_line",
    "read_measurements",
    "read_phases",
    "read_waveforms",
    "read_weather",
    "write_calibration",
    "write_estimates",
    "write_measurements",
    "write_ratings",
]
