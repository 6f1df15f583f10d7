"""Frames and weather that the release before stored, and its replicas beside ours."""

import os
import struct
import time
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import sqlalchemy as sa
from alembic import command
from alembic.config import Config

from phasorline.client import Client, wire
from phasorline.core import Weather, average
from phasorline.services.database import Database
from phasorline.services.leases import partition_of
from tests.checks import assert_same_table, eventually, with_parallel_current
from tests.cluster import metric
from tests.servers import Server

SENT = "<qI?5d"
WAITING = SENT + "dI"


@pytest.fixture
def released():
    """Give the environment in which a server runs the release before."""
    if not (folder := os.environ.get("PHASORLINE_TEST_RELEASED")):
        pytest.skip("PHASORLINE_TEST_RELEASED does not name a built checkout of the release before")
    roots = [str(Path(folder, name)) for name in ("core_ext", "clients", "services", "protos")]
    return {"PYTHONPATH": os.pathsep.join(roots)}


def test_frames_that_wait_in_a_journal_of_revision_5_go_on(database_url, own_server, winter):
    line = replace(winter.line, pairing_wait_s=600)
    rows = replace(winter.measured[:4], conductor_temp_c=[], parallel_current=[np.nan] * 3 + [5j])
    sending, receiving = rows.frames(line.id)
    time_us, partition = rows.time.view(np.int64).tolist(), partition_of(line.id)
    message = wire.encode_line(line)
    message.uid = "old"

    def frame(n):
        phasors = np.array([sending.voltage[n], sending.current[n]]).view(float)
        return time_us[n], 5, False, *phasors, sending.frequency_hz[n]

    batch = {"partition": partition, "delivery": 1, "stream": 9, "frame_count": 1}
    batch |= dict.fromkeys(["flush_line_key", "flush_start_us", "flush_stop_us"], 0)
    now_s = time.time()
    content = {
        "lines": [{"key": 5, "id": line.id, "message": message.SerializeToString(), "revision": 0}],
        "checkpoints": [
            {"partition": partition, "frames": struct.pack(WAITING, *frame(0), now_s, 9)}
        ],
        "batches": [
            batch | {"frames": struct.pack(SENT, *frame(n)), "accepted_s": now_s, "arrival_s": at}
            for n, at in ((1, now_s), (2, None))
        ],
        "weather": [
            {"line_key": 5, "time_us": time_us[0], "station": "", "position": 0, "air_temp_c": 4}
        ],
    }
    with (
        closing(Database(database_url)) as database,
        database.transaction(write=True) as connection,
    ):
        config = Config(attributes={"connection": connection})
        config.set_main_option("script_location", "phasorline.services:migrations")
        command.upgrade(config, "0005")
        for name, records in content.items():
            connection.execute(sa.table(name, *map(sa.column, records[0])).insert(), records)

    with Client(own_server("--database-url", database_url).address) as client:
        client.write_frames([sending[3:], receiving])
        client.flush(line.id)
        assert_same_table(client.list_samples(line.id), average(rows, line))
        assert_same_table(client.list_weather(line.id), Weather(time=rows.time[:1], air_temp_c=[4]))


def test_a_released_replica_works_beside_a_new_one_and_takes_over_from_it(
    released, postgres, outside_redis, tmp_path, winter
):
    stores = {"PHASORLINE_DATABASE_URL": postgres(), "PHASORLINE_REDIS_URL": outside_redis}
    lines = [replace(winter.line, id=f"line {n}", pairing_wait_s=600) for n in range(40)]
    rows = with_parallel_current(replace(winter.measured[:30], conductor_temp_c=[]))
    plain = replace(rows, parallel_current=[])
    weather = Weather(time=rows.time[:2], air_temp_c=[4, 5], rain_mm_h=[0, 2.5])

    def send(client, part, ends):
        client.write_frames(rows[part].frames(line.id)[end] for line in lines for end in ends)

    with (
        Server(tmp_path, "ingestion", environment=stores | released) as old,
        Client(old.address) as to_old,
    ):
        for line in lines:
            to_old.create_line(line)
        send(to_old, slice(10), [0])
        with (
            Server(tmp_path, "ingestion", environment=stores) as new,
            Client(new.address) as to_new,
        ):
            eventually(
                lambda: (
                    metric(new.http, "partitions_held") == metric(old.http, "partitions_held") > 0
                )
            )
            send(to_new, slice(10, 20), [0])
            send(to_old, slice(20), [1])
            to_new.write_weather({lines[0].id: weather})
            to_old.write_weather({lines[1].id: weather})
            assert_same_table(to_new.list_weather(lines[0].id), weather)
            for line in lines:
                to_new.flush(line.id)
            found = [to_new.list_samples(line.id) for line in lines]
            coupled = [own for own in found if np.isfinite(own.parallel_current).any()]
            assert 0 < len(coupled) < len(lines)  # those that the new replica holds
            for own in coupled:
                assert_same_table(own[10:], average(rows[10:20], winter.line))
            send(to_new, slice(20, 30), [0])

        send(to_old, slice(20, 30), [1])
        for line in lines:
            to_old.flush(line.id)
            assert_same_table(to_old.list_samples(line.id), average(plain, line))
        for line in lines[:2]:
            assert_same_table(to_old.list_weather(line.id), replace(weather, rain_mm_h=[]))
        to_old.update_line(edited := replace(lines[0], length_km=5))
        assert to_old.get_line(edited.id) == edited
