"""Every table, in one import."""

from service.accounts.tables import Token, User
from service.audit.tables import AuditEntry
from service.datasets.tables import Dataset
from service.db.blobs import BlobPart
from service.fits.tables import Fit
from service.jobs.tables import Job, Task
from service.models.tables import Model
from service.results.tables import Result
from service.studies.tables import Membership, Study

TABLES = (
    User,
    Token,
    Study,
    Membership,
    BlobPart,
    Dataset,
    Model,
    Fit,
    Job,
    Task,
    Result,
    AuditEntry,
)
metadata = TABLES[0].metadata
