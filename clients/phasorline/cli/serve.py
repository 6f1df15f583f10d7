"""`phasorline serve`."""

import asyncio
import logging
from pathlib import Path
from typing import Any

import click

from phasorline.cli.options import FILE, setting
from phasorline.services import server

_ADDRESSES = {
    "ingestion": "127.0.0.1:50051",
    "calibration": "127.0.0.1:50052",
    "estimation": "127.0.0.1:50053",
}


@click.command(context_settings={"show_default": True})
@click.argument("service", type=click.Choice(list(_ADDRESSES)), required=False)
@setting(
    "--listen",
    metavar="HOST:PORT",
    help="Port 0 takes a free one.  [default: 127.0.0.1:50051; 50052 for calibration alone, and "
    "50053 for estimation]",
)
@setting(
    "--data-dir",
    type=click.Path(path_type=Path),
    default="phasorline-data",
    help="The folder for the embedded stores.",
)
@setting("--database-url", help="Use this PostgreSQL or SQLite database.")
@setting("--redis-url", help="Use this Redis.")
@setting(
    "--ingestion-address",
    default=_ADDRESSES["ingestion"],
    help="Where ingestion runs, if not in this process.",
)
@setting(
    "--calibration-address",
    default=_ADDRESSES["calibration"],
    help="Where calibration runs, if not in this process.",
)
@setting(
    "--tls-cert", type=FILE, help="Serve by TLS with this certificate, and show it to the others."
)
@setting("--tls-key", type=FILE, help="Its key.")
@setting("--tls-ca", type=FILE, help="Who signed the other services' certificates.")
@setting("--tls-client-ca", type=FILE, help="Require client certificates that this has signed.")
@setting("--users", type=FILE, help="Admit only the users in this file.")
@setting("--token-file", type=FILE, help="The token to show to the other services.")
@setting("--insecure", is_flag=True, help="Allow listening beyond loopback, open to everyone.")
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
