"""The line file: TOML whose keys are the fields of `Line`."""

import json
import tomllib
from collections.abc import Callable
from dataclasses import asdict
from functools import partial

from phasorline.core import Conductor, Instruments, InvalidValueError, Line, Nominal
from phasorline.files.fields import build
from phasorline.files.text import FileError, FilePath, read_document

_TABLES: dict[str, Callable[[object], object]] = {
    "nominal": partial(build, Nominal),
    "conductor": partial(build, Conductor),
    "instruments": partial(build, Instruments),
}


def read_line(path: FilePath) -> Line:
    """Read a line file. An unknown key is an error that suggests the nearest."""
    try:
        return build(Line, tomllib.loads(read_document(path)), _TABLES)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise FileError(
            path,
            f"is not TOML: {error}.\nWrite key = value, with text in quotes and a decimal point.",
        ) from error
    except InvalidValueError as error:
        raise FileError(path, str(error)) from error


def format_line(line: Line) -> str:
    """Return the text of a line file."""

    def assignments(values: dict[str, object]) -> str:
        return "".join(
            f"{key} = {json.dumps(value, ensure_ascii=False)}\n"
            for key, value in values.items()
            if value is not None
        )

    values = asdict(line)
    tables = {name: assignments(values.pop(name)) for name in _TABLES}
    return assignments(values) + "".join(
        f"\n[{name}]\n{body}" for name, body in tables.items() if body
    )
