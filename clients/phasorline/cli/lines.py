"""`phasorline lines` and `phasorline replay`."""

from pathlib import Path

import click

from phasorline.cli.display import progress_bar, read_with_bar, show_table
from phasorline.cli.options import FILE
from phasorline.cli.remote import with_client
from phasorline.client import Client
from phasorline.files import read_line
from phasorline.files.line_file import format_line
from phasorline.files.times import format_time


@click.group()
def lines() -> None:
    """Add, list and remove the lines of running services."""


@lines.command()
@click.argument("line_file", type=FILE)
@with_client
def add(client: Client, line_file: Path) -> None:
    """Add the line that a line file describes."""
    line = read_line(line_file)
    client.create_line(line)
    click.echo(f"Added line {line.id}")


@lines.command()
@click.argument("line_file", type=FILE)
@with_client
def update(client: Client, line_file: Path) -> None:
    """Replace a line's settings with those of a line file."""
    line = read_line(line_file)
    client.update_line(line)
    click.echo(f"Updated line {line.id}")


@lines.command("list")
@with_client
def list_lines(client: Client) -> None:
    """List the lines, and how their frames have fared."""
    rows = []
    for line in client.list_lines():
        s = client.line_statistics(line.id)
        latest = "-" if s.latest_sample_time is None else format_time(s.latest_sample_time)
        frames = s.frames_received, s.frames_late, s.frames_unused, s.frames_waiting
        rows.append([line.id, f"{line.nominal_voltage_kv:g}", *frames, s.samples, latest])
    show_table(["line", "kV", "frames", "late", "unused", "waiting", "samples", "latest"], rows)


@lines.command()
@click.argument("line_id")
@with_client
def show(client: Client, line_id: str) -> None:
    """Print a line's settings as a line file."""
    click.echo(format_line(client.get_line(line_id)), nl=False)


@lines.command()
@click.argument("line_id")
@click.confirmation_option(
    prompt="Remove the line with all its samples, calibrations and estimates?"
)
@with_client
def remove(client: Client, line_id: str) -> None:
    """Remove a line with its samples, calibrations and estimates."""
    client.delete_line(line_id)
    click.echo(f"Removed line {line_id}")


@click.command()
@click.argument("file", type=FILE)
@click.option("--line", "line_id", required=True, metavar="ID", help="A line that was added.")
@with_client
def replay(client: Client, file: Path, line_id: str) -> None:
    """Send a file to running services, as two PMUs would."""
    client.get_line(line_id)  # a wrong id need not wait for a long file
    rows = read_with_bar(file)
    with progress_bar("Sending") as progress:
        late = client.replay(line_id, rows, progress=progress)
    click.echo(f"Sent {2 * len(rows):,} frames to line {line_id}")
    if late:
        click.echo(f"{late:,} were dropped: their intervals already have samples.", err=True)
