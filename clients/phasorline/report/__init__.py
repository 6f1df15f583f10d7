"""The HTML report. Nothing here is public but through `phasorline report`."""
