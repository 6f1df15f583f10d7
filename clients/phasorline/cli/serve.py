"""`phasorline serve`."""

import asyncio
import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from phasorline.cli.options import Command
from phasorline.services import server

_ADDRESSES = {
    "ingestion": "127.0.0.1:50051",
    "calibration": "127.0.0.1:50052",
    "estimation": "127.0.0.1:50053",
}


def _option(name: str, **settings: Any) -> Callable[[Command], Command]:
    variable = "PHASORLINE_" + name.removeprefix("--").replace("-", "_").upper()
    return click.option(name, envvar=variable, show_envvar=True, **settings)


@click.command(context_settings={"show_default": True})
@click.argument("service", type=click.Choice(list(_ADDRESSES)), required=False)
@_option(
    "--listen",
    metavar="HOST:PORT",
    help="Port 0 takes a free one.  [default: 127.0.0.1:50051; 50052 for calibration alone, and "
    "50053 for estimation]",
)
@_option(
    "--data-dir",
    type=click.Path(path_type=Path),
    default="phasorline-data",
    help="The folder for the embedded stores.",
)
@_option("--database-url", help="Use this PostgreSQL or SQLite database.")
@_option("--redis-url", help="Use this Redis.")
@_option(
    "--ingestion-address",
    default=_ADDRESSES["ingestion"],
    help="Where ingestion runs, if not in this process.",
)
@_option(
    "--calibration-address",
    default=_ADDRESSES["calibration"],
    help="Where calibration runs, if not in this process.",
)
@_option("--insecure", is_flag=True, help="Allow listening beyond loopback, open to everyone.")
def serve(service: str | None, listen: str | None, data_dir: Path, **options: Any) -> None:
    """Run the three services, or one of them."""
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s")
    services = (service,) if service else tuple(_ADDRESSES)
    settings = server.Settings(
        services=services, listen=listen or _ADDRESSES[services[0]], data_folder=data_dir, **options
    )

    def announce(address: str) -> None:
        click.echo(f"Serving {', '.join(services)} on {address}")

    asyncio.run(server.serve(settings, announce))
