"""Tells Herald who is using a client, so that their notices go first."""

import logging

from synapse.module_api import ModuleApi, Requester, make_deferred_yieldable

from .client import Client, NoAnswer
from .private_api import PrivateApi

logger = logging.getLogger(__name__)

# An open client makes a request at least every 30 s, so a period of silence is an absence.
PERIOD_MS = 60_000
# Those who come back meanwhile share the next report.
BETWEEN_REPORTS_MS = 400
USERS_PER_REPORT = 1000


class Activity:
    """Someone who comes back is reported at once. Those who stay are reported together, once a period."""

    def __init__(self, api: ModuleApi, private: PrivateApi, client: Client) -> None:
        self._api = api
        self._client = client
        self._seen: set[str] = set()
        self._seen_before: set[str] = set()
        self._came_back: list[str] = []
        self._reporting = False
        if private.watch_requests and private.is_appservice:
            self._is_appservice = private.is_appservice
            private.watch_requests(self._on_request)
            api.delayed_background_call(PERIOD_MS, self._end_period)

    def _on_request(self, requester: Requester, path: bytes) -> None:
        """Runs in every authenticated request, so it waits for nothing."""
        user_id = requester.authenticated_entity
        if user_id in self._seen or self._is_appservice(requester):
            return
        # An admin who acts as someone else, or Herald with an admin's token.
        if user_id != requester.user.to_string() or path.startswith(b"/_synapse/"):
            return
        self._seen.add(user_id)
        if user_id in self._seen_before:
            return
        self._came_back.append(user_id)
        if not self._reporting:
            self._reporting = True
            self._api.delayed_background_call(0, self._report_arrivals)

    async def _report_arrivals(self) -> None:
        user_ids, self._came_back = self._came_back, []
        if not user_ids:
            self._reporting = False
            return
        await self._report(user_ids, came_back=True)
        self._api.delayed_background_call(BETWEEN_REPORTS_MS, self._report_arrivals)

    async def _end_period(self) -> None:
        self._api.delayed_background_call(PERIOD_MS, self._end_period)
        self._seen_before, self._seen = self._seen, set()
        await self._report(list(self._seen_before), came_back=False)

    async def _report(self, user_ids: list[str], came_back: bool) -> None:
        for start in range(0, len(user_ids), USERS_PER_REPORT):
            body = {"user_ids": user_ids[start : start + USERS_PER_REPORT], "came_back": came_back}
            reply = await make_deferred_yieldable(self._client.post("/active", body))
            if isinstance(reply, NoAnswer):
                # The end of the period reports them again.
                logger.info("Herald was not told who is active: %s", reply.cause)
                return
