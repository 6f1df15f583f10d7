import subprocess
import sys

import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

import phasorline.services.server  # noqa: F401 (it defines every service's tables)
from phasorline.services.database import Database, metadata
from phasorline.services.errors import StartupError


@pytest.fixture(params=["sqlite", "postgresql"])
def url(request, tmp_path):
    if request.param == "sqlite":
        return f"sqlite:///{tmp_path}/test.sqlite"
    return request.getfixturevalue("postgres")()


@pytest.fixture
def database(url):
    opened = Database(url)
    yield opened
    opened.close()


def test_processes_that_migrate_together_build_the_schema_that_the_code_expects(url, database):
    script = f"from phasorline.services.database import Database; Database({url!r}).migrate()"
    processes = [subprocess.Popen([sys.executable, "-c", script]) for _ in range(3)]
    assert [process.wait() for process in processes] == [0, 0, 0]
    with sa.create_engine(database.url, poolclass=sa.NullPool).connect() as connection:
        assert compare_metadata(MigrationContext.configure(connection), metadata) == []


def test_a_later_releases_database_is_refused(database):
    database.migrate()
    with database.transaction(write=True) as connection:
        connection.execute(sa.text("UPDATE alembic_version SET version_num = '9999'"))
    with pytest.raises(StartupError, match="Upgrade phasorline"):
        database.migrate()
