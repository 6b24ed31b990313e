"""The page's routes. Nothing is worked out unless a browser asks, and then in another process."""

import asyncio
import gzip
import hashlib
import json
import logging
import time
from collections.abc import Callable
from dataclasses import dataclass

from aiohttp import web

from jrcas.v1.status_pb2 import Status
from jrcasd.insight.page.document import document
from jrcasd.insight.page.status import status_view
from jrcasd.model.errors import InputError
from jrcasd.server.workers.analysis_process import AnalysisProcess, InForce
from jrcasd.server.workers.analysis_worker import JobError

log = logging.getLogger(__name__)

STATUS_SECONDS = 1.0  # for which all browsers share one status
PATIENCE_SECONDS = 600.0
RETRY_SECONDS = 10.0
_HEADERS = {
    "Cache-Control": "no-cache",
    "Content-Security-Policy": "frame-ancestors 'none'",  # the rest is in the document
    "X-Content-Type-Options": "nosniff",
    "Vary": "Accept-Encoding",
}


@dataclass(frozen=True)
class _Answer:
    gzipped_json: bytes
    tag: str

    @staticmethod
    def of(gzipped_json: bytes) -> "_Answer":
        return _Answer(gzipped_json, f'"{hashlib.sha256(gzipped_json).hexdigest()[:32]}"')


class _Feed:
    """The latest result of one job, which is run again when asked for after the plan has changed.

    After each run it rests `rest_factor` times as long, which caps its load on a restless mesh.
    """

    def __init__(self, job: str, in_force: InForce, rest_factor: float) -> None:
        self._job, self._in_force, self._rest_factor = job, in_force, rest_factor
        self._process = AnalysisProcess("jrcasd.insight.page.jobs")
        self._task: asyncio.Task[None] | None = None
        self._made_for: tuple[int, int] | None = None
        self._memo = b""  # what one run leaves for the next
        self._answer: _Answer | None = None
        self._error = ""

    async def handle(self, request: web.Request) -> web.Response:
        in_force = self._in_force()
        if in_force and (self._task is None or self._task.done()):
            scenario, plan = in_force
            if (wanted := (plan.version, plan.revision)) != self._made_for:
                arguments = scenario.SerializeToString(), plan.SerializeToString(), self._memo
                self._task = asyncio.create_task(self._refresh(wanted, arguments))
        if self._error:
            return web.Response(status=500, text=self._error, headers=_HEADERS)
        return _respond(request, self._answer)

    async def close(self) -> None:
        if self._task:
            self._task.cancel()
            await asyncio.wait([self._task])
        await self._process.close()

    async def _refresh(self, wanted: tuple[int, int], arguments: tuple[bytes, ...]) -> None:
        try:
            body, self._memo, seconds = await self._process.run(
                self._job, *arguments, patience_seconds=PATIENCE_SECONDS
            )
        except (JobError, InputError) as error:
            log.exception("the page's %s failed", self._job)
            self._error = f"The {self._job} could not be worked out: {error}."
            await asyncio.sleep(RETRY_SECONDS)
        else:
            self._answer, self._made_for, self._error = _Answer.of(body), wanted, ""
            await asyncio.sleep(self._rest_factor * seconds)


class Page:
    def __init__(self, in_force: InForce, status: Callable[[], Status | None]) -> None:
        self._document = document()
        self._status = status
        self._status_answer: _Answer | None = None
        self._status_expires = 0.0
        self._view = _Feed("view", in_force, rest_factor=1)
        self._bottlenecks = _Feed("bottlenecks", in_force, rest_factor=4)

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/", self._handle_document),
            web.get("/page/status", self._handle_status),
            web.get("/page/view", self._view.handle),
            web.get("/page/bottlenecks", self._bottlenecks.handle),
        ]

    async def close(self) -> None:
        await self._view.close()
        await self._bottlenecks.close()

    async def _handle_document(self, _: web.Request) -> web.Response:
        return web.Response(text=self._document, content_type="text/html", headers=_HEADERS)

    async def _handle_status(self, request: web.Request) -> web.Response:
        if time.monotonic() >= self._status_expires:
            self._status_expires = time.monotonic() + STATUS_SECONDS
            self._status_answer = None
            if (status := self._status()) is not None:
                text = json.dumps(status_view(status))
                self._status_answer = _Answer.of(gzip.compress(text.encode(), 1, mtime=0))
        if self._status_answer is None:
            text = "This controller is a standby, or is still starting. Open the leader's page."
            return web.Response(status=503, text=text, headers=_HEADERS)
        return _respond(request, self._status_answer)


def _respond(request: web.Request, answer: _Answer | None) -> web.Response:
    if answer is None:
        return web.Response(status=204, headers=_HEADERS)
    headers, body = {**_HEADERS, "ETag": answer.tag}, answer.gzipped_json
    if request.headers.get("If-None-Match") == answer.tag:
        return web.Response(status=304, headers=headers)
    if "gzip" in request.headers.get("Accept-Encoding", ""):
        headers["Content-Encoding"] = "gzip"
    else:
        body = gzip.decompress(body)
    return web.Response(body=body, content_type="application/json", headers=headers)
