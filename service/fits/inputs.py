"""A fit's stored inputs, in the form that the engine takes."""

from dataclasses import dataclass
from typing import Self

from curelib.analysis import Analysis
from curelib.base.limits import Limits
from curelib.result.editions import CURRENT, Editions
from curelib.spec.model import ModelSpec
from curelib.spec.options import Options
from service.caller import Work
from service.datasets.tables import Dataset
from service.db import blobs
from service.fits.tables import FitRecord
from service.models.tables import Model


@dataclass(frozen=True, repr=False)
class Inputs:
    data: bytes
    model: ModelSpec
    options: Options
    limits: Limits

    @classmethod
    def of(cls, work: Work, fit: FitRecord) -> Self:
        return cls(
            blobs.get(work.session, work.session.get_one(Dataset, fit.dataset_id).sha256),
            ModelSpec.parse(work.session.get_one(Model, fit.model_id).spec),
            Options.parse(fit.options),
            work.caller.service.settings.limits,
        )

    def analysis(self, editions: Editions = CURRENT) -> Analysis:
        """Read and check the data. This takes time: call it outside any transaction."""
        return Analysis(self.data, self.model, self.options, limits=self.limits, editions=editions)
