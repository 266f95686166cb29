from pydantic import Field

from curelib.spec.base import Document
from curelib.spec.options import Options, Seed
from service.jobs.schemas import JobOut
from service.schemas import Id


class NewFit(Document):
    dataset_id: Id
    model_id: Id
    life_table_id: Id | None = Field(None, description="For a model with `population`.")
    options: Options | None = None


class NewBootstrap(Document):
    replicates: int = Field(ge=2, strict=True)
    seed: Seed | None = Field(None, description="The fit's own seed, if left out.")


class FitOut(JobOut):
    """A fit, with the status of its own job. Bootstraps are other jobs."""

    dataset_id: str
    model_id: str
    life_table_id: str | None
    options: Options
    latest_version: int | None = Field(description="The number of its latest result.")
    latest_withheld: bool = Field(description="That result is withheld from viewers.")
