from functools import partial
from typing import Any

from sqlalchemy import select

from curelib.analysis.life_tables import needs_life_table
from curelib.base.errors import InputError, field_error
from curelib.spec.model import ModelSpec
from curelib.spec.options import Options
from service.caller import Caller, Work
from service.datasets.operations import record_data_read, require_same_settings
from service.datasets.tables import Dataset
from service.errors import Conflict
from service.fits.inputs import Inputs
from service.fits.schemas import FitOut, NewBootstrap, NewFit
from service.fits.tables import FitRecord
from service.jobs import operations as jobs
from service.jobs.schemas import JobOut, Submission
from service.jobs.tables import JobRecord
from service.life_tables.tables import LifeTableRecord
from service.models.tables import Model
from service.paging import Page, Paging
from service.results import storage
from service.studies.access import open_row, open_study, open_study_to_add

# Data up to this size is checked before the fit is accepted. Beyond it the worker finds the same
# problems, and the fit fails with the same message.
CHECKED_AT_SUBMISSION = 1_000_000  # cells


def submit_fit(caller: Caller, study_id: str, body: NewFit, headers: Submission) -> FitOut:
    """Queue a fit of a model to a dataset."""
    options = body.options or Options()
    fit = FitRecord(
        study_id=study_id,
        created_by=caller.name,
        dataset_id=body.dataset_id,
        model_id=body.model_id,
        life_table_id=body.life_table_id,
        options=options.to_dict(),
    )
    request = ["fit", study_id, fit.dataset_id, fit.model_id, fit.options]
    request += [fit.life_table_id] if fit.life_table_id else []
    _check_if_small(caller, fit)
    with caller.writing() as work:
        dataset, model = _open_inputs(work, fit)
        if repeated := jobs.repeated_job(work, headers, request):
            return _describe(work, work.session.get_one(FitRecord, repeated.fit_id))
        work.create(
            fit,
            dataset_id=dataset.id,
            model_id=model.id,
            data_sha256=dataset.sha256,
            model_sha256=model.sha256,
            seed=options.seed,
            **_life_table_details(work, fit),
        )
        jobs.submit(work, fit, headers, request, id=fit.id, kind="fit")
        return _describe(work, fit)


def list_fits(caller: Caller, study_id: str, query: Paging) -> Page[FitOut]:
    """List the fits of a study."""
    with caller.reading() as work:
        open_study(work, study_id, "viewer")
        fits, order = (
            select(FitRecord).filter_by(study_id=study_id),
            (FitRecord.created_at, FitRecord.id),
        )
        return Page[FitOut].of(work.session, fits, order, query, partial(_describe, work))


def get_fit(caller: Caller, fit_id: str) -> FitOut:
    """Show a fit, with its status and progress."""
    with caller.reading() as work:
        return _describe(work, open_row(work, FitRecord, fit_id, "viewer"))


def cancel_fit(caller: Caller, fit_id: str) -> FitOut:
    """Cancel a queued or running fit.

    A bootstrap is cancelled through its own job.
    """
    with caller.writing() as work:
        fit = open_row(work, FitRecord, fit_id, "analyst")
        jobs.cancel(work, work.session.get_one(JobRecord, fit.id))
        return _describe(work, fit)


def submit_bootstrap(
    caller: Caller, fit_id: str, body: NewBootstrap, headers: Submission
) -> JobOut:
    """Queue a bootstrap of a fit, which adds a result version."""
    with caller.writing() as work:
        fit = open_row(work, FitRecord, fit_id, "analyst")
        open_study_to_add(work, fit.study_id)
        allowed = caller.service.settings.max_replicates
        if body.replicates > allowed:
            raise field_error(
                "replicates", f"ask for at most {allowed}, the limit (CURELIB_MAX_REPLICATES)."
            )
        status = work.session.get_one(JobRecord, fit.id).status
        if status != "succeeded":
            raise Conflict(f"Only a fit that has succeeded can be bootstrapped; this is {status}.")
        plan: dict[str, Any] = {
            "replicates": body.replicates,
            "seed": fit.options["seed"] if body.seed is None else body.seed,
        }
        request = ["bootstrap", fit.id, plan]
        job = jobs.repeated_job(work, headers, request)
        if job is None:
            fitted = storage.content(work, storage.find(work, fit.id, "1"))
            job = jobs.submit(work, fit, headers, request, kind="bootstrap", draft=fitted, **plan)
            work.record("bootstrap.submitted", fit.study_id, job.id, fit_id=fit.id, **plan)
        return jobs.describe(work, job)


def _open_inputs(work: Work, fit: FitRecord) -> tuple[Dataset, Model]:
    open_study_to_add(work, fit.study_id)
    dataset = open_row(work, Dataset, fit.dataset_id, "analyst", within=fit.study_id)
    model = open_row(work, Model, fit.model_id, "analyst", within=fit.study_id)
    if fit.life_table_id:
        open_row(work, LifeTableRecord, fit.life_table_id, "analyst", within=fit.study_id)
    dataset.require_rows()
    return dataset, model


def _life_table_details(work: Work, fit: FitRecord) -> dict[str, Any]:
    if fit.life_table_id is None:
        return {}
    table = work.session.get_one(LifeTableRecord, fit.life_table_id)
    return {"life_table_id": table.id, "life_table_sha256": table.sha256}


def _check_if_small(caller: Caller, fit: FitRecord) -> None:
    with caller.reading() as work:
        dataset, model = _open_inputs(work, fit)
        spec = ModelSpec.parse(model.spec)
        require_same_settings(dataset, spec)
    needs_life_table(spec, Options.parse(fit.options), is_given=fit.life_table_id is not None)
    if dataset.rows * dataset.columns > CHECKED_AT_SUBMISSION:
        return
    try:
        caller.run_heavy(_check_inputs, fit)
    except InputError:
        record_data_read(caller, dataset, "check")  # the answer quotes rows
        raise


def _check_inputs(caller: Caller, fit: FitRecord) -> None:
    Inputs.of(caller, fit).analysis()


def _describe(work: Work, fit: FitRecord) -> FitOut:
    job = jobs.describe(work, work.session.get_one(JobRecord, fit.id))
    latest = storage.latest(work, fit.id) if job.status == "succeeded" else None
    return FitOut(
        **dict(job),
        dataset_id=fit.dataset_id,
        model_id=fit.model_id,
        life_table_id=fit.life_table_id,
        options=Options.parse(fit.options),
        latest_version=latest.version if latest else None,
        latest_withheld=bool(latest and latest.withheld),
    )
