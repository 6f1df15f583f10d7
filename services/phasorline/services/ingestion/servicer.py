"""IngestionService. `ingestion.proto` says what each call does."""

import asyncio
import random
import time
from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import suppress
from functools import partial

import numpy as np
import sqlalchemy as sa

from phasorline.client import wire
from phasorline.core import check_wiring
from phasorline.services.database import Database, Row
from phasorline.services.errors import RefusedError
from phasorline.services.feed import Feed
from phasorline.services.history import NEWEST
from phasorline.services.ingestion import changes, frames, lines, samples, tables
from phasorline.services.ingestion.batches import frames_by_line
from phasorline.services.ingestion.intervals import SOURCE_STREAM, Clock, FrameArray
from phasorline.services.ingestion.sources import Sources
from phasorline.services.requests import (
    MAX_PAGE_ROWS,
    Context,
    line_ids_in,
    name_in,
    page_in,
    period_in,
    require_rows,
)
from phasorline.services.security.guard import caller, require_all_lines, visible
from phasorline.v1 import ingestion_pb2 as api
from phasorline.v1.ingestion_pb2_grpc import IngestionServiceServicer

_SWEEP_S = 0.2


class IngestionServicer(IngestionServiceServicer):
    def __init__(self, database: Database) -> None:
        self._database = database
        self._feed = Feed(database, tables.samples)
        self._started_s = time.time()
        self.sources = Sources(database, partial(self._write, corrected=True))

    async def _write(
        self, by_line: Mapping[str, FrameArray], *, corrected: bool
    ) -> tuple[int, list[str]]:
        outcome = await self._database.write(
            frames.write, by_line, self._clock(), corrected=corrected
        )
        self._feed.notify()
        return outcome

    def _clock(self) -> Clock:
        return Clock(time.time(), self._started_s)

    async def close_overdue_intervals(self) -> None:
        """Make one sweep over the lines that have stopped sending, at one end or both."""
        await asyncio.sleep(_SWEEP_S)
        for line_id in await self._database.read(frames.overdue_lines, time.time()):
            with suppress(RefusedError):  # deleted since
                await self._database.write(frames.close, line_id, self._clock())
            self._feed.notify()

    async def CreateLine(
        self, request: api.CreateLineRequest, _: Context
    ) -> api.CreateLineResponse:
        with wire.within("line"):
            line = wire.decode_line(request.line)
        created = await self._database.write(lines.create, line, caller.get().name)
        self.sources.changes.notify()
        return api.CreateLineResponse(line=created)

    async def GetLine(self, request: api.GetLineRequest, _: Context) -> api.GetLineResponse:
        stored = await self._database.read(lines.get, name_in(request, "line_id"))
        statistics = api.LineStatistics(**{n: getattr(stored.row, n) for n in tables.COUNTS})
        if stored.row.latest_sample_us is not None:
            statistics.latest_sample_time.FromMicroseconds(stored.row.latest_sample_us)
        return api.GetLineResponse(line=stored.message, statistics=statistics)

    async def ListLines(self, request: api.ListLinesRequest, _: Context) -> api.ListLinesResponse:
        page = page_in(request, 1000, "")
        found = await self._database.read(lines.page_of, visible([]), page)
        found, token = page.cut(found, lambda stored: stored.message.id)
        return api.ListLinesResponse(lines=[s.message for s in found], next_page_token=token)

    async def UpdateLine(
        self, request: api.UpdateLineRequest, _: Context
    ) -> api.UpdateLineResponse:
        with wire.within("line"):
            name_in(request.line, "id")
        line = await self._database.write(
            lines.update, request.line, request.update_mask, caller.get().name
        )
        self.sources.changes.notify()
        return api.UpdateLineResponse(line=line)

    async def DeleteLine(
        self, request: api.DeleteLineRequest, _: Context
    ) -> api.DeleteLineResponse:
        await self._database.write(lines.delete, name_in(request, "line_id"), caller.get().name)
        self._feed.notify()
        self.sources.changes.notify()
        return api.DeleteLineResponse()

    async def ListLineChanges(
        self, request: api.ListLineChangesRequest, _: Context
    ) -> api.ListLineChangesResponse:
        line_ids = visible([name_in(request, "line_id")] if request.line_id else [])
        page = page_in(request, 1000, NEWEST)
        found, token = await self._database.read(changes.page_of, line_ids, page)
        return api.ListLineChangesResponse(changes=found, next_page_token=token)

    async def CheckLine(self, request: api.CheckLineRequest, _: Context) -> api.CheckLineResponse:
        rows, line = await self._database.read(
            samples.for_wiring_check, name_in(request, "line_id")
        )
        of_phases = self.sources.findings(line.id)
        return wire.encode_findings(of_phases or await asyncio.to_thread(check_wiring, rows, line))

    async def ListSources(
        self, request: api.ListSourcesRequest, _: Context
    ) -> api.ListSourcesResponse:
        if request.line_id:
            await self._database.read(lines.get, name_in(request, "line_id"))
        page = page_in(request, 1000, "")
        found = [
            source
            for source in self.sources.statuses(caller.get().may_see)
            if source.address > page.after and request.line_id in ("", *source.line_ids)
        ]
        listed, token = page.cut(found, lambda source: source.address)
        return api.ListSourcesResponse(sources=listed, next_page_token=token)

    async def WriteFrames(
        self, requests: AsyncIterator[api.WriteFramesRequest], _: Context
    ) -> AsyncIterator[api.WriteFramesResponse]:
        stream = random.randrange(SOURCE_STREAM + 1, 2**32)
        async for request in requests:
            by_line = await asyncio.to_thread(frames_by_line, request, stream)
            late, unknown = await self._write(by_line, corrected=request.corrected)
            yield api.WriteFramesResponse(
                sequence=request.sequence, frames_late=late, unknown_line_ids=unknown
            )

    async def FlushLine(self, request: api.FlushLineRequest, _: Context) -> api.FlushLineResponse:
        line_id, period = name_in(request, "line_id"), period_in(request)
        await self._database.write(frames.close, line_id, self._clock(), period)
        self._feed.notify()
        return api.FlushLineResponse()

    async def WriteTemperatures(
        self, request: api.WriteTemperaturesRequest, _: Context
    ) -> api.WriteTemperaturesResponse:
        line_id = name_in(request, "line_id")
        require_rows("time_unix_micros", len(request.time_unix_micros))
        times = wire.decode_times(request.time_unix_micros)
        temp_c = wire.decode_column(
            "conductor_temp_c", request.conductor_temp_c, len(times), np.float64
        )
        await self._database.write(samples.store_temperatures, line_id, times, temp_c)
        return api.WriteTemperaturesResponse()

    async def ListSamples(
        self, request: api.ListSamplesRequest, _: Context
    ) -> api.ListSamplesResponse:
        line_id, period = name_in(request, "line_id"), period_in(request)
        page = page_in(request, MAX_PAGE_ROWS, period.start - 1)
        found, token = await self._database.read(samples.page_of, line_id, period, page)
        return api.ListSamplesResponse(samples=wire.encode_samples(found), next_page_token=token)

    async def WatchSamples(
        self, request: api.WatchSamplesRequest, _: Context
    ) -> AsyncIterator[api.WatchSamplesResponse]:
        line_ids = line_ids_in(request)
        if not request.start.cursor:  # a watch that resumes is to hear of a deletion instead
            await self._database.read(lines.get_many, line_ids)
        if not line_ids:  # estimation must not pass over the samples of lines that it cannot see
            require_all_lines()

        def present(
            connection: sa.Connection, rows: Sequence[Row], positions: range
        ) -> api.WatchSamplesResponse | None:
            deleted = samples.deleted_within(connection, positions)
            news = api.WatchSamplesResponse(
                deleted_line_ids=[name for name in deleted if not line_ids or name in line_ids]
            )
            for stored, found in samples.by_line(connection, rows):
                news.lines.add(line=stored.message, samples=wire.encode_samples(found))
            return news if news.lines or news.deleted_line_ids else None

        query = samples.feed_query(line_ids)
        async for cursor, news in self._feed.follow(request.start, query, present):
            response = news or api.WatchSamplesResponse()
            response.cursor = cursor
            yield response
