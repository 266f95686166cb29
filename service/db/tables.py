"""Every table, in one import."""

from service.accounts.tables import Token, User
from service.audit.tables import AuditEntry
from service.datasets.tables import Dataset
from service.db.blobs import BlobPart
from service.fits.tables import FitRecord
from service.jobs.tables import JobRecord, SharedPiece, Task
from service.life_tables.tables import LifeTableRecord
from service.models.tables import Model
from service.results.tables import ResultRecord, Withholding
from service.studies.tables import Membership, StudyRecord
from service.validations.tables import ValidationRecord

TABLES = (
    User,
    Token,
    StudyRecord,
    Membership,
    BlobPart,
    Dataset,
    Model,
    LifeTableRecord,
    FitRecord,
    JobRecord,
    Task,
    SharedPiece,
    ResultRecord,
    Withholding,
    ValidationRecord,
    AuditEntry,
)
metadata = TABLES[0].metadata
