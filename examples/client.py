"""Calibrate a line on one file, then print the temperatures of another.

Start `phasorline serve`, and run: python client.py ADDRESS line.toml summer.csv winter.csv
"""

import sys

from phasorline.client import Client
from phasorline.core import Status
from phasorline.files import read_line, read_measurements

address, line_file, with_sensor, without_sensor = sys.argv[1:]
line = read_line(line_file)

with Client(address) as client:
    client.create_line(line)
    client.replay(line.id, read_measurements(with_sensor, line))
    client.wait_for_job(client.start_job(line.id).id)

    rows = read_measurements(without_sensor, line)
    client.replay(line.id, rows)
    estimates = client.list_estimates(line.id, start=rows.time[0])

trusted = estimates[estimates.status == Status.OK]
print(f"{len(trusted)} temperatures, the highest {trusted.conductor_temp_c.max():.1f} °C")
