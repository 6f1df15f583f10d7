"""Jobs, calibrations, and which one each line uses."""
