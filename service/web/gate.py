"""Admitting a request: every token, from a header or the workspace's cookie, is checked here."""

from ipaddress import ip_address

from flask import current_app, g, request

from service.accounts.authentication import BadToken, authenticate
from service.audit.chain import Credentials
from service.caller import ANONYMOUS, Caller
from service.errors import TooMany, Unauthenticated
from service.runtime import Service
from service.settings import parse_networks
from service.web.rate_limit import RateLimit

API_PREFIX = "/api/v1"
# Someone without a good token must not be able to fill the audit trail. The log has them all.
_RECORDED_FAILURES_PER_MINUTE = 20


class Gate:
    def __init__(self, service: Service) -> None:
        self.service = service
        self._proxies = parse_networks(service.settings.trusted_proxies)
        # Addresses are counted apart, so that no stranger can use up the allowance of a user.
        self._by_user = RateLimit(service.settings.max_requests_per_minute)
        self._by_address = RateLimit(service.settings.max_requests_per_minute)
        self._recorded_failures = RateLimit(_RECORDED_FAILURES_PER_MINUTE)

    def admit(self, token: str, *, allow_session: bool = False) -> Caller:
        """The caller for this request, or an error. A bad token is audited."""
        attempt = f"{request.method} {request.url_rule or '(no route)'}"
        address = self._client_address()
        anonymous = Caller(
            self.service,
            ANONYMOUS,
            credentials=Credentials(address=address),
            request_id=g.request_id,
            attempt=attempt,
        )
        try:
            caller = authenticate(anonymous, token, allow_session=allow_session)
        except BadToken as error:
            self._count(self._by_address, str(address))
            token_id = error.caller.credentials.token_id
            if self._recorded_failures.allows(token_id or str(address)):
                error.caller.record(
                    "token.refused", None, token_id, reason=error.reason, attempt=attempt
                )
            raise
        g.caller = caller
        self._count(self._by_user, caller.name)
        return caller

    def _client_address(self) -> str | None:
        """The nearest address that is not a trusted proxy's.

        Each proxy appends its peer to X-Forwarded-For, so the header is read from the right, and
        whatever the client itself wrote on the left is never reached.
        """
        forwarded = request.headers.get("X-Forwarded-For", "").split(",")
        found = None
        for hop in (request.remote_addr or "", *reversed(forwarded)):
            try:
                address = ip_address(hop.strip().partition("%")[0])
            except ValueError:
                break
            address = getattr(address, "ipv4_mapped", None) or address
            found = str(address)
            if not any(address in network for network in self._proxies):
                break
        return found

    def require_bearer(self) -> None:
        """Deny by default: every path under the API's prefix needs a token, route or no route."""
        if not request.path.startswith(API_PREFIX):
            return
        scheme, _, token = request.headers.get("Authorization", "").strip().partition(" ")
        if scheme.lower() != "bearer":
            raise Unauthenticated("Send a token, in the header `Authorization: Bearer TOKEN`.")
        self.admit(token.strip())

    def _count(self, limit: RateLimit, who: str) -> None:
        if not limit.allows(who):
            raise TooMany(
                f"You sent more than {self.service.settings.max_requests_per_minute} requests a "
                "minute, the limit (CURELIB_MAX_REQUESTS_PER_MINUTE). Wait, then go more slowly."
            )


def current_gate() -> Gate:
    gate: Gate = current_app.extensions["curelib"]
    return gate
