"""kombu's SQLAlchemy transport, adapted for the broker of a service on one machine."""

from typing import Any

from kombu.transport import sqlalchemy as sql


class DeletingChannel(sql.Channel):
    """kombu only hides a delivered message, so its file would grow for ever."""

    def _get(self, queue: str, timeout: float | None = None) -> Any:
        message = super()._get(queue)  # type: ignore[no-untyped-call]
        self.session.query(self.message_cls).filter_by(visible=False).delete()
        self.session.commit()
        return message


class SqliteTransport(sql.Transport):
    Channel = DeletingChannel
    polling_interval = 0.1  # it cannot be a transport option, as those all go to SQLAlchemy
