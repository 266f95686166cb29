"""A typed client of the HTTP service."""

from curelib.client.connection import ServiceError
from curelib.client.resources import Client

__all__ = ["Client", "ServiceError"]
