"""Health checks and Prometheus metrics. They need no token, and tell nothing of any study."""

import os
from collections.abc import Iterator
from contextlib import suppress
from typing import get_args

from apiflask import APIBlueprint
from flask import Response
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, Histogram, generate_latest
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.multiprocess import MultiProcessCollector
from prometheus_client.registry import Collector
from sqlalchemy import func, select
from sqlalchemy.orm import Session
from werkzeug.exceptions import ServiceUnavailable

from service.audit import chain
from service.db.base import now
from service.db.engine import UNAVAILABLE
from service.db.schema import current_revision
from service.jobs.tables import JobRecord, Kind, Status, Task
from service.runtime import Service
from service.schemas import Answer
from service.web.gate import current_gate
from service.web.routing import file_answer

blueprint = APIBlueprint("monitoring", __name__)
request_seconds = Histogram(
    "curelib_request_seconds",
    "Time taken to answer HTTP requests.",
    ["method", "route", "status"],
    buckets=(0.01, 0.025, 0.05, 0.1, 0.25, 1, 5, 30),
    registry=None,
)


class Health(Answer):
    status: str = "ok"


@blueprint.get("/healthz")
@blueprint.output(Health)
def healthz() -> Health:
    """Answer if the process is alive."""
    return Health()


@blueprint.get("/readyz")
@blueprint.output(Health)
def readyz() -> Health:
    """Answer 200 if the database and the broker can be reached, and 503 if not."""
    service = current_gate().service
    if current_revision(service.database) is None:
        raise ServiceUnavailable("The database has no schema. Run `curelib migrate`.")
    if not service.broker.is_reachable():
        raise ServiceUnavailable("The broker cannot be reached. Jobs are kept until it can.")
    return Health()


@blueprint.get("/metrics")
@blueprint.doc(responses=file_answer("text/plain"))
def metrics() -> Response:
    """Give request and job metrics for Prometheus, with status 503 if the database is down."""
    registry = CollectorRegistry()
    if "PROMETHEUS_MULTIPROC_DIR" in os.environ:
        MultiProcessCollector(registry)  # type: ignore[no-untyped-call]
    else:
        registry.register(request_seconds)
    database = _DatabaseCollector(current_gate().service)
    registry.register(database)
    text = generate_latest(registry)
    return Response(text, 200 if database.is_up else 503, content_type=CONTENT_TYPE_LATEST)


class _DatabaseCollector(Collector):
    """Jobs are counted in the database, so any API process reports on all workers."""

    def __init__(self, service: Service) -> None:
        self._database = service.database
        self.is_up = False

    def collect(self) -> Iterator[GaugeMetricFamily]:
        gauges = []
        with suppress(*UNAVAILABLE), self._database.statements() as session:
            gauges = list(_gauges(session))
        self.is_up = bool(gauges)
        yield GaugeMetricFamily("curelib_database_up", "1 if it answered.", int(self.is_up))
        yield from gauges


def _gauges(session: Session) -> Iterator[GaugeMetricFamily]:
    grouped = select(JobRecord.kind, JobRecord.status, func.count()).group_by(
        JobRecord.kind, JobRecord.status
    )
    counts = {(kind, status): count for kind, status, count in session.execute(grouped)}
    jobs = GaugeMetricFamily("curelib_jobs", "Jobs ever submitted.", labels=["kind", "status"])
    for kind in get_args(Kind):
        for status in get_args(Status):
            jobs.add_metric([kind, status], counts.get((kind, status), 0))
    yield jobs
    oldest = session.scalar(
        select(func.min(JobRecord.created_at)).where(JobRecord.status == "queued")
    )
    waited = (now() - oldest).total_seconds() if oldest else 0
    yield GaugeMetricFamily("curelib_queue_wait_seconds", "Age of the oldest queued job.", waited)
    running = session.scalar(select(func.count()).where(Task.status == "running"))
    yield GaugeMetricFamily("curelib_tasks_running", "Tasks that workers hold.", running)
    retries = session.scalar(select(func.sum(JobRecord.retries))) or 0
    yield GaugeMetricFamily("curelib_task_retries", "Tasks lost with a worker, ever.", retries)
    entries, _ = chain.head(session)
    yield GaugeMetricFamily("curelib_audit_entries", "Length of the audit chain.", entries)
