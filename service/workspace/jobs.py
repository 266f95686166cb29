"""Watching and cancelling a job."""

from flask import g
from flask.typing import ResponseReturnValue

from service.jobs import operations
from service.jobs.tables import ACTIVE
from service.workspace.fits import fit_row
from service.workspace.forms import on_error
from service.workspace.pages import render_in_study, see

_STAGES = {
    "queued": "Waiting for a worker",
    "estimate": "Reading the data",
    "fit": "Fitting",
    "panel": "Fitting",
    "standard errors": "Computing standard errors",
    "validate": "Reading the data",
    "validation": "Predicting and scoring",
    "chains": "Imputing",
    "pool_chains": "Pooling the imputations",
    "replicates": "Refitting resampled patients",
    "pool_replicates": "Pooling the replicates",
}


def job_page(job_id: str) -> ResponseReturnValue:
    """This page is polled while a job runs, so it reads nothing that would be audited."""
    job = operations.get_job(g.caller, job_id)
    return render_in_study(
        "job.html",
        job.study_id,
        job=job,
        row=fit_row(job.fit_id),
        is_active=job.status in ACTIVE,
        stage=_STAGES.get(job.progress.stage, job.progress.stage),
    )


@on_error(job_page)
def cancel(job_id: str) -> ResponseReturnValue:
    operations.cancel_job(g.caller, job_id)
    return see("job_page", job_id=job_id)
