from dataclasses import replace

import numpy as np
import pytest

from phasorline.client import JobFailedError, JobState, NotFoundError, ServiceError
from phasorline.core import Method, Status, SubsetOptions, average, calibrate, estimate
from tests.checks import assert_same_table, eventually

QUICK = SubsetOptions(grid=60)
SLOW = SubsetOptions(grid=1)


@pytest.fixture
def line(client, new_line, summer):
    line = new_line()
    client.replay(line.id, summer.measured)
    return line


@pytest.mark.parametrize("method", Method)
def test_a_job_gives_the_calibration_and_the_estimates_of_the_files(
    client, line, summer, winter, method
):
    stored = client.wait_for_job(client.start_job(line.id, method=method, subsets=QUICK).id)
    client.replay(line.id, winter.measured)

    expected = calibrate(average(summer.measured, line), line, method=method, subsets=QUICK)
    assert stored.calibration == expected.calibration
    assert client.selected_calibration(line.id) == stored
    assert_same_table(
        client.list_estimates(line.id, start=winter.measured.time[0]),
        estimate(average(winter.measured, line), line, expected.calibration),
    )


def test_a_job_keeps_to_its_period_and_may_be_left_unselected(client, line):
    period = {"start": "2025-07-15T03:00", "end": "2025-07-15T15:00"}
    job = client.start_job(line.id, method=Method.NMNL, subsets=QUICK, select=False, **period)
    assert client.wait_for_job(job.id).calibration.samples_used == 720
    assert client.selected_calibration(line.id) is None


def test_a_running_job_shows_progress_leaves_calls_free_and_can_be_cancelled(client, line, winter):
    job, queued = (client.start_job(line.id, subsets=options) for options in (SLOW, QUICK))
    eventually(lambda: client.get_job(job.id).subsets_done)

    client.replay(line.id, winter.measured[:10])
    running = client.get_job(job.id)
    assert running.state is JobState.RUNNING
    assert 0 < running.subsets_done < running.subsets_total
    assert client.get_job(queued.id).state is JobState.QUEUED

    assert client.cancel_job(job.id).state is JobState.CANCELLED
    with pytest.raises(JobFailedError, match="cancelled"):
        client.wait_for_job(job.id)
    only = client.wait_for_job(queued.id)
    assert client.list_calibrations(line.id) == [only]
    assert [each.id for each in client.list_jobs(line.id)] == [queued.id, job.id]
    with pytest.raises(ServiceError, match="already finished"):
        client.cancel_job(queued.id)


def test_a_refused_record_fails_the_job_with_cause_and_cure(client, new_line, summer):
    line = new_line()
    client.replay(line.id, replace(summer.measured, conductor_temp_c=[]))
    with pytest.raises(JobFailedError, match="Give conductor_temp_c") as failure:
        client.wait_for_job(client.start_job(line.id).id)
    assert failure.value.reason == "NO_TEMPERATURES"


def test_a_selection_and_its_rollback_reach_the_running_estimator(
    client, new_line, calibration, winter
):
    line = new_line()
    first = replace(calibration, line_id=line.id)
    second = replace(first, reference_resistance_ohm=first.reference_resistance_ohm * 0.98)
    for hour, made in enumerate([None, first, second, first]):
        if made:
            client.select_calibration(line.id, client.create_calibration(made).id)
        rows = winter.measured[60 * hour : 60 * hour + 60]
        client.replay(line.id, rows)
        found = client.list_estimates(line.id, start=rows.time[0])
        assert_same_table(found, estimate(average(rows, line), line, made))
    assert [stored.calibration for stored in client.list_calibrations(line.id)] == [second, first]


def test_emptying_redis_loses_no_calibration_and_no_frame(server, client, line, winter):
    stored = client.wait_for_job(client.start_job(line.id, subsets=QUICK).id)
    client.write_frames(winter.measured[:1].frames(line.id))
    assert server.redis.dbsize() > 0

    server.redis.flushall()

    client.replay(line.id, winter.measured[1:5])
    found = client.list_estimates(line.id, start=winter.measured.time[0])
    assert found.status.tolist() == [Status.OK] * 5
    assert server.redis.dbsize() > 0
    assert client.selected_calibration(line.id) == stored


def test_a_new_line_inherits_nothing_from_an_old_one_of_its_id(client, line, summer):
    stored = client.wait_for_job(client.start_job(line.id, subsets=QUICK).id)
    client.delete_line(line.id)
    client.create_line(line)

    client.replay(line.id, summer.measured[-3:])

    eventually(lambda: len(client.list_estimates(line.id)) == 3)
    assert np.isnan(client.list_estimates(line.id).conductor_temp_c).all()
    with pytest.raises(NotFoundError):
        client.select_calibration(line.id, stored.id)
