"""The API as a client in any language sees it, through the bare stubs."""

import grpc
import pytest
from google.rpc import error_details_pb2
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import (
    ProtoReflectionDescriptorDatabase,
)
from grpc_status import rpc_status

from phasorline.v1 import (
    calibration_pb2,
    calibration_pb2_grpc,
    estimation_pb2,
    estimation_pb2_grpc,
    ingestion_pb2,
    ingestion_pb2_grpc,
)

SERVICES = {
    ingestion_pb2: ingestion_pb2_grpc.IngestionServiceStub,
    calibration_pb2: calibration_pb2_grpc.CalibrationServiceStub,
    estimation_pb2: estimation_pb2_grpc.EstimationServiceStub,
}
NAMES = [f"phasorline.v1.{name}Service" for name in ("Ingestion", "Calibration", "Estimation")]

LINE = {"id": "api", "nominal_voltage_kv": 400, "frequency_hz": 50}
ONE = {"real": [1], "imag": [0]}
BATCH = {
    "line_ids": ["api"],
    "end": "END_SENDING",
    "time_unix_micros": [0],
    "voltage_v": ONE,
    "current_a": ONE,
}


@pytest.fixture
def channel(server):
    with grpc.insecure_channel(server.address, [("grpc.enable_http_proxy", 0)]) as opened:
        yield opened


@pytest.fixture
def call(channel):
    def call(name, **fields):
        module = next(module for module in SERVICES if hasattr(module, f"{name}Request"))
        method = getattr(SERVICES[module](channel), name)
        request = getattr(module, f"{name}Request")(**fields)
        result = method(iter([request]) if name == "WriteFrames" else request, timeout=20)
        return next(result) if isinstance(result, grpc.Call) else result

    call("CreateLine", line=LINE)
    return call


def frames(**change):
    return {"batches": [BATCH, BATCH | change]}


@pytest.mark.parametrize(
    ("name", "fields", "culprit"),
    [
        ("CreateLine", {}, "line.id"),
        ("CreateLine", {"line": LINE | {"id": "a\0b"}}, "line.id"),
        ("CreateLine", {"line": LINE | {"frequency_hz": float("nan")}}, "line.frequency_hz"),
        ("CreateLine", {"line": LINE | {"nominal": {"r_ohm": -1}}}, "line.nominal.r_ohm"),
        ("UpdateLine", {"line": LINE, "update_mask": {"paths": ["colour"]}}, "update_mask"),
        ("GetLine", {}, "line_id"),
        ("ListLines", {"page_size": -1}, "page_size"),
        ("ListLines", {"page_token": "nonsense"}, "page_token"),
        ("WriteFrames", frames(end=0), "batches[1].end"),
        ("WriteFrames", frames(line_ids=[]), "batches[1].line_ids"),
        ("WriteFrames", frames(line_indexes=[1]), "batches[1].line_indexes"),
        ("WriteFrames", frames(voltage_v={"real": [1]}), "batches[1].voltage_v.imag"),
        ("WriteFrames", frames(time_unix_micros=[2**62]), "batches[1].time_unix_micros[0]"),
        ("WriteFrames", frames(time_unix_micros=range(100_000)), "batches"),
        ("WriteTemperatures", {"line_id": "api", "time_unix_micros": [0]}, "conductor_temp_c"),
        (
            "ListSamples",
            {"line_id": "api", "start_time": {"seconds": 9}, "end_time": {"seconds": 1}},
            "end_time",
        ),
        ("ListSamples", {"line_id": "api", "start_time": {"seconds": 2**60}}, "start_time"),
        ("WatchSamples", {"start": {"cursor": "nonsense"}}, "start.cursor"),
        ("WatchPartitions", {"positions": {32: 0}}, "positions"),
        ("BatchGetSelectedCalibrations", {"line_uids": ["a\0"]}, "line_uids[0]"),
        ("StartJob", {}, "spec.line_id"),
        ("StartJob", {"spec": {"line_id": "api", "method": 99}}, "spec.method"),
        ("StartJob", {"spec": {"line_id": "api", "subsets": {"grid": 0}}}, "spec.subsets.grid"),
        (
            "CreateCalibration",
            {"calibration": {"method": 1}},
            "calibration.factors.sending_voltage",
        ),
        ("UndoSelection", {"line_id": "api"}, "selection_id"),
        ("SelectCalibration", {"line_id": "api"}, "calibration_id"),
        ("BatchGetLatestEstimates", {}, "line_ids"),
        ("WatchEstimates", {"line_ids": ["api", ""]}, "line_ids[1]"),
        (
            "EstimateSamples",
            {"line_id": "api", "samples": {"time_unix_micros": [0]}},
            "samples.sending_voltage_v.real",
        ),
    ],
)
def test_a_bad_request_is_invalid_and_names_its_field(call, name, fields, culprit):
    with pytest.raises(grpc.RpcError) as failure:
        call(name, **fields)
    assert failure.value.code() is grpc.StatusCode.INVALID_ARGUMENT
    details = error_details_pb2.BadRequest()
    rpc_status.from_call(failure.value).details[0].Unpack(details)
    assert details.field_violations[0].field == culprit
    assert failure.value.details().startswith(culprit)


BY_LINE = "GetLine DeleteLine FlushLine WriteTemperatures ListSamples ListJobs ListCalibrations"
BY_LINE += " ListSelections"
BY_LINE += " GetSelectedCalibration ListEstimates EstimateSamples"


@pytest.mark.parametrize(
    ("name", "fields"),
    [
        *((name, {"line_id": "unknown"}) for name in BY_LINE.split()),
        *((name, {"job_id": "unknown"}) for name in ("GetJob", "WatchJob", "CancelJob")),
        *(
            (name, {"line_ids": ["api", "unknown"]})
            for name in ("WatchSamples", "WatchEstimates", "BatchGetLatestEstimates")
        ),
        *(
            (name, {"line_id": "api", "calibration_id": "unknown"})
            for name in ("GetCalibration", "SelectCalibration", "EstimateSamples")
        ),
        ("StartJob", {"spec": {"line_id": "unknown"}}),
    ],
)
def test_an_unknown_id_is_not_found(call, name, fields):
    with pytest.raises(grpc.RpcError) as failure:
        call(name, **fields)
    assert failure.value.code() is grpc.StatusCode.NOT_FOUND
    assert "'unknown'" in failure.value.details()


def test_a_mask_changes_only_the_fields_it_names(call):
    line = LINE | {"id": "masked", "length_km": 5, "nominal": {"r_ohm": 1, "x_ohm": 2}}
    call("CreateLine", line=line)
    change = {"id": "masked", "nominal_voltage_kv": 1, "nominal": {"r_ohm": 3, "x_ohm": 4}}
    mask = {"paths": ["nominal.r_ohm", "length_km"]}

    found = call("UpdateLine", line=change, update_mask=mask).line

    assert (found.nominal_voltage_kv, found.nominal.r_ohm, found.nominal.x_ohm) == (400, 3, 2)
    assert not found.HasField("length_km")


def test_pages_cover_a_list_once(call):
    for name in ("page-a", "page-b", "page-c"):
        call("CreateLine", line=LINE | {"id": name})
    pages = [call("ListLines", page_size=2)]
    while pages[-1].next_page_token:
        pages.append(call("ListLines", page_size=2, page_token=pages[-1].next_page_token))
    assert len(pages) > 1
    assert [line for page in pages for line in page.lines] == list(call("ListLines").lines)


def test_a_repeated_request_id_starts_one_job(call):
    start = {"spec": {"line_id": "api"}, "request_id": "once"}
    assert call("StartJob", **start).job.id == call("StartJob", **start).job.id


def test_health_and_reflection_cover_every_service(channel):
    for name in ("", *NAMES):
        answer = health_pb2_grpc.HealthStub(channel).Check(
            health_pb2.HealthCheckRequest(service=name)
        )
        assert answer.status == answer.SERVING
    descriptors = ProtoReflectionDescriptorDatabase(channel)
    assert set(NAMES) <= set(descriptors.get_services())
    assert descriptors.FindFileContainingSymbol(NAMES[0]).name == "phasorline/v1/ingestion.proto"
