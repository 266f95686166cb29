"""The order in which heavy work runs: users take turns, and identical work is shared."""

import socket
import time
from dataclasses import dataclass, field


@dataclass(eq=False)
class Ticket:
    """One piece of heavy work, and the requests that wait for its outcome."""

    user: str
    share_key: str | None
    descriptors: list[int]  # of the call's files
    waiters: list[tuple[str, socket.socket]]  # each request's user and connection
    queued_at: float = field(default_factory=time.monotonic)


class FairQueue:
    """At most `processes` tickets run at once, and at most `places` requests wait or run."""

    def __init__(self, processes: int, places: int) -> None:
        self._processes, self._places = processes, places
        self.waiting: list[Ticket] = []
        self.running: list[Ticket] = []
        self._last_served: dict[str, float] = {}

    def has_place_for(self, user: str) -> bool:
        """One user may take half of the places, so that the others are never shut out."""
        users = [name for each in self.waiting + self.running for name, _ in each.waiters]
        return len(users) < self._places and 2 * users.count(user) < self._places

    def add(self, ticket: Ticket) -> bool:
        """Queue a ticket; False if its request joined a waiting ticket with the same key.

        A request never joins work that has begun, so no outcome is older than its request.
        """
        for other in self.waiting:
            if ticket.share_key and other.share_key == ticket.share_key:
                other.waiters += ticket.waiters
                return False
        self.waiting.append(ticket)
        return True

    def start_next(self) -> Ticket | None:
        """The next to run: of the user with the fewest running, then of the one served least
        recently. Work whose key is already running waits, and collects further requests."""
        busy_keys = {ticket.share_key for ticket in self.running} - {None}
        ready = [ticket for ticket in self.waiting if ticket.share_key not in busy_keys]
        if not ready or len(self.running) >= self._processes:
            return None
        busy_users = [ticket.user for ticket in self.running]
        ticket = min(
            ready,
            key=lambda each: (busy_users.count(each.user), self._last_served.get(each.user, 0)),
        )
        self.waiting.remove(ticket)
        self.running.append(ticket)
        self._last_served[ticket.user] = time.monotonic()
        return ticket
