"""What the commands that call running services share."""

import functools
from typing import Any

import click

from phasorline.cli.options import Command, combined
from phasorline.client import Client, UnavailableError
from phasorline.client.asynchronous import DEFAULT_ADDRESS

_address_options = combined(
    click.option(
        "--address",
        envvar="PHASORLINE_ADDRESS",
        default=DEFAULT_ADDRESS,
        show_default=True,
        show_envvar=True,
        help="The services, or ingestion if they run apart.",
    ),
    click.option(
        "--calibration-address", envvar="PHASORLINE_CALIBRATION_ADDRESS", show_envvar=True
    ),
    click.option("--estimation-address", envvar="PHASORLINE_ESTIMATION_ADDRESS", show_envvar=True),
    click.option(
        "--retry-s",
        type=click.FloatRange(0),
        default=10.0,
        show_default=True,
        help="How long to keep trying a service that does not answer.",
    ),
)


def with_client(command: Command) -> Command:
    """Add the address options, and pass a client as the first argument."""

    @_address_options
    @functools.wraps(command)
    def wrapper(address: str, **values: Any) -> None:
        names = ("calibration_address", "estimation_address", "retry_s")
        try:
            with Client(address, **{name: values.pop(name) for name in names}) as client:
                command(client, **values)
        except UnavailableError as error:  # not the input's fault, so not status 2
            click.echo(error, err=True)
            raise SystemExit(1) from error

    return wrapper
