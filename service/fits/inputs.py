"""A fit's stored inputs, in the form that the engine takes."""

from dataclasses import dataclass
from typing import Self

from curelib.analysis import Analysis
from curelib.base.limits import Limits
from curelib.result.editions import CURRENT, Editions
from curelib.spec.model import ModelSpec
from curelib.spec.options import Options
from service.caller import Caller
from service.datasets.operations import content_of
from service.datasets.tables import Dataset
from service.fits.tables import FitRecord
from service.life_tables.storage import life_table_content
from service.models.tables import Model


@dataclass(frozen=True, repr=False)
class Inputs:
    data: bytes
    model: ModelSpec
    options: Options
    limits: Limits
    life_table: bytes | None = None

    @classmethod
    def of(cls, caller: Caller, fit: FitRecord) -> Self:
        with caller.reading() as work:
            dataset = work.session.get_one(Dataset, fit.dataset_id)
            spec = work.session.get_one(Model, fit.model_id).spec
            life_table = life_table_content(work, fit.life_table_id)
        return cls(
            content_of(caller, dataset),
            ModelSpec.parse(spec),
            Options.parse(fit.options),
            caller.service.settings.limits,
            life_table,
        )

    def analysis(self, editions: Editions = CURRENT) -> Analysis:
        """Read and check the data. This takes time: call it outside any transaction."""
        return Analysis(
            self.data,
            self.model,
            self.options,
            limits=self.limits,
            editions=editions,
            life_table=self.life_table,
        )
