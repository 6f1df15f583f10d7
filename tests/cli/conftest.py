import pytest
from click.testing import CliRunner

from phasorline.cli.main import main


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Give a function that runs a command line in an empty folder, and checks its exit status."""
    monkeypatch.chdir(tmp_path)

    def run(words, *more, status=0):
        result = CliRunner().invoke(main, [*words.split(), *map(str, more)], catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    return run


@pytest.fixture
def simulated(run):
    run("simulate --output summer.csv --line-output line.toml")
    run("simulate --output winter.csv --truth-output truth.csv --start 2026-01-20")


@pytest.fixture
def served(server, monkeypatch):
    monkeypatch.setenv("PHASORLINE_ADDRESS", server.address)
