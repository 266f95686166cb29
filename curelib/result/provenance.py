"""What made a result."""

import hashlib
import json
import platform
from functools import cache
from importlib.metadata import version

from curelib.data.cohort import Cohort
from curelib.result.document import Provenance
from curelib.spec.model import ModelSpec
from curelib.spec.options import Options

NUMERICAL_LIBRARIES = ("numpy", "scipy", "pandas", "formulaic")


def model_sha256(model: ModelSpec) -> str:
    """The hash of what a model says, however it is laid out.

    Keys at their defaults are left out, so that adding a key to the format changes no hash.
    """
    content = model.model_dump(mode="json", exclude_defaults=True)
    text = json.dumps(content, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()


def provenance_of(cohort: Cohort, model: ModelSpec, options: Options, edition: int) -> Provenance:
    return Provenance(
        data_sha256=cohort.report.sha256,
        life_table_sha256=cohort.life_table.sha256 if cohort.life_table else None,
        model_sha256=model_sha256(model),
        options=options,
        seed=options.seed,
        engine_version=_version("curelib"),
        edition=edition,
        libraries={
            "python": platform.python_version(),
            **{name: _version(name) for name in NUMERICAL_LIBRARIES},
        },
    )


@cache
def _version(package: str) -> str:
    return version(package)
