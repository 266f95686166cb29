"""The way in: every token, from a header or from the workspace, is checked here."""

from dataclasses import replace

from flask import current_app, g, request

from service.accounts.authentication import BadToken, authenticate
from service.caller import ANONYMOUS, Caller
from service.errors import TooMany, Unauthenticated
from service.runtime import Service
from service.web.rate_limit import RateLimit

API_PREFIX = "/api/v1"
# Someone without a good token must not be able to fill the audit trail. The log has them all.
_RECORDED_FAILURES_PER_MINUTE = 20


class Gate:
    def __init__(self, service: Service) -> None:
        self.service = service
        self._requests = RateLimit(service.settings.max_requests_per_minute)
        self._failures = RateLimit(_RECORDED_FAILURES_PER_MINUTE)

    def admit(self, token: str) -> Caller:
        """The caller for this request, or an error. A bad token is audited."""
        attempt = f"{request.method} {request.url_rule or '(no route)'}"
        anonymous = Caller(self.service, ANONYMOUS, request_id=g.request_id, attempt=attempt)
        try:
            caller = authenticate(anonymous, token)
        except BadToken as error:
            self._count(f"address {request.remote_addr}")
            if self._failures.allows(error.token_id or str(request.remote_addr)):
                replace(anonymous, name=error.user or ANONYMOUS).record(
                    "token.refused", None, error.token_id, reason=error.reason, attempt=attempt
                )
            raise
        g.caller = caller
        self._count(f"user {caller.name}")
        return caller

    def require_bearer(self) -> None:
        """Deny by default: all under the API's prefix needs a token, whatever route it reaches."""
        if not request.path.startswith(API_PREFIX):
            return
        scheme, _, token = request.headers.get("Authorization", "").strip().partition(" ")
        if scheme.lower() != "bearer":
            raise Unauthenticated("Send a token, in the header `Authorization: Bearer TOKEN`.")
        self.admit(token.strip())

    def _count(self, who: str) -> None:
        if not self._requests.allows(who):
            raise TooMany(
                f"You sent more than {self.service.settings.max_requests_per_minute} requests a "
                "minute, the limit (CURELIB_MAX_REQUESTS_PER_MINUTE). Wait, then go more slowly."
            )


def current_gate() -> Gate:
    gate: Gate = current_app.extensions["curelib"]
    return gate
