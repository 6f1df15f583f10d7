"""EstimationService. `estimation.proto` says what each call does."""

import asyncio
from collections.abc import AsyncIterator, Sequence

from phasorline.client import wire
from phasorline.core import InvalidValueError
from phasorline.services.cache import SelectionCache
from phasorline.services.database import Database, Row
from phasorline.services.estimation import estimates
from phasorline.services.estimation.estimator import estimate_series, selected_calibration
from phasorline.services.estimation.follower import Follower
from phasorline.services.feed import Feed
from phasorline.services.peers import CalibrationPeer, IngestionPeer
from phasorline.services.requests import (
    MAX_PAGE_ROWS,
    Context,
    line_ids_in,
    name_in,
    page_in,
    period_in,
    require_rows,
)
from phasorline.services.security.guard import visible
from phasorline.v1 import estimation_pb2 as api
from phasorline.v1.estimation_pb2_grpc import EstimationServiceServicer
from phasorline.v1.series_pb2 import EstimateSeries


class EstimationServicer(EstimationServiceServicer):
    def __init__(
        self,
        database: Database,
        cache: SelectionCache,
        ingestion: IngestionPeer,
        calibration: CalibrationPeer,
    ) -> None:
        self._database = database
        self._cache = cache
        self._ingestion = ingestion
        self._calibration = calibration
        self._feed = Feed(database, estimates.table)
        self.follower = Follower(database, cache, ingestion, calibration, self._feed)

    async def _require_lines(self, found: list[EstimateSeries]) -> None:
        """Ask ingestion only of lines with no estimates, so the others can be read without it."""
        for series in found:
            if not series.time_unix_micros:
                await self._ingestion.line(series.line_id)

    async def BatchGetLatestEstimates(
        self, request: api.BatchGetLatestEstimatesRequest, _: Context
    ) -> api.BatchGetLatestEstimatesResponse:
        if not request.line_ids:
            raise InvalidValueError("line_ids", "must name at least one line")
        found = await self._database.read(estimates.latest, line_ids_in(request))
        await self._require_lines(found)
        return api.BatchGetLatestEstimatesResponse(estimates=found)

    async def ListEstimates(
        self, request: api.ListEstimatesRequest, _: Context
    ) -> api.ListEstimatesResponse:
        line_id, period = name_in(request, "line_id"), period_in(request)
        page = page_in(request, MAX_PAGE_ROWS, period.start - 1)
        found, token = await self._database.read(estimates.page_of, line_id, period, page)
        await self._require_lines([found])
        return api.ListEstimatesResponse(estimates=found, next_page_token=token)

    async def WatchEstimates(
        self, request: api.WatchEstimatesRequest, _: Context
    ) -> AsyncIterator[api.WatchEstimatesResponse]:
        line_ids = line_ids_in(request)
        if not request.start.cursor:  # one deleted line must not stop a watch from resuming
            await self._require_lines(await self._database.read(estimates.latest, line_ids))
        async for cursor, news in self._feed.follow(
            request.start,
            estimates.feed_query(visible(line_ids)),
            lambda _connection, rows, _positions: _news(rows) if rows else None,
        ):
            response = news or api.WatchEstimatesResponse()
            response.cursor = cursor
            yield response

    async def EstimateSamples(
        self, request: api.EstimateSamplesRequest, _: Context
    ) -> api.EstimateSamplesResponse:
        line_id = name_in(request, "line_id")
        require_rows("samples", len(request.samples.time_unix_micros))
        with wire.within("samples"):
            samples = wire.decode_samples(request.samples)
        line = await self._ingestion.line(line_id)
        if request.calibration_id:
            calibration_id = name_in(request, "calibration_id")
            calibration = await self._calibration.calibration(line_id, calibration_id)
        else:
            (cached,) = await self._cache.get([line.uid])
            calibration = await selected_calibration(line, cached, self._calibration)
        series = await asyncio.to_thread(estimate_series, line, samples, calibration)
        return api.EstimateSamplesResponse(estimates=series)


def _news(rows: Sequence[Row]) -> api.WatchEstimatesResponse:
    return api.WatchEstimatesResponse(
        estimates=estimates.by_line(rows), drift_events=estimates.drift_events(rows)
    )
