"""Who is blocked, asking Herald as seldom as is safe."""

from collections import OrderedDict
from dataclasses import dataclass
from time import monotonic
from typing import Literal

from synapse.module_api import make_deferred_yieldable
from twisted.internet.defer import Deferred

from .breaker import Breaker
from .client import Client, NoAnswer, Reply
from .config import Config

MAX_CACHED_USERS = 50_000


@dataclass(frozen=True, repr=False)
class Blocked:
    error: str
    consent_uri: str
    notice_room: str | None
    # Herald wants to hear if the user is refused, so as to tell them why. An older Herald never does.
    report: bool


Verdict = Blocked | Literal["allowed", "unknown"]


class Verdicts:
    def __init__(self, client: Client, config: Config) -> None:
        self.notices_user: str | None = None
        self._client = client
        self._cache_seconds = config.cache_seconds
        self._breaker = Breaker(config.timeout_seconds)
        self._allowed_until: OrderedDict[str, float] = OrderedDict()
        self._all_allowed_until = 0.0
        self._waiting: dict[str, list[Deferred[Verdict]]] = {}

    async def about(self, user_id: str) -> Verdict:
        allowed_until = self._allowed_until.get(user_id, 0)
        if max(allowed_until, self._all_allowed_until) > monotonic() or user_id == self.notices_user:
            return "allowed"
        # A request that is under way may have been answered before the user agreed, so its block is not used.
        if user_id in self._waiting and not isinstance(verdict := await self._ask(user_id), Blocked):
            return verdict
        return await self._ask(user_id)

    def learn_notices_user(self, reply: Reply) -> None:
        if not isinstance(reply, NoAnswer) and isinstance(reply.get("notices_user"), str):
            self.notices_user = reply["notices_user"]

    async def _ask(self, user_id: str) -> Verdict:
        verdict: Deferred[Verdict] = Deferred()
        if user_id in self._waiting:
            self._waiting[user_id].append(verdict)
        elif self._breaker.admits():
            self._waiting[user_id] = [verdict]
            self._client.get("/verdict", {"user_id": user_id}).addCallback(self._settle, user_id)
        else:
            return "unknown"
        return await make_deferred_yieldable(verdict)

    def _settle(self, reply: Reply, user_id: str) -> None:
        self.learn_notices_user(reply)
        verdict = _read(reply)
        if isinstance(verdict, NoAnswer):
            self._breaker.failed(verdict)
            verdict = "unknown"
        else:
            self._breaker.succeeded()
        # Herald says so when it is set to block nobody.
        if verdict == "allowed" and isinstance(reply, dict) and reply.get("everyone") is True:
            self._all_allowed_until = monotonic() + self._cache_seconds
        elif verdict == "allowed":
            self._allowed_until[user_id] = monotonic() + self._cache_seconds
            self._allowed_until.move_to_end(user_id)
            if len(self._allowed_until) > MAX_CACHED_USERS:
                self._allowed_until.popitem(last=False)
        for waiter in self._waiting.pop(user_id):
            waiter.callback(verdict)


def _read(reply: Reply) -> Verdict | NoAnswer:
    match reply:
        case NoAnswer():
            return reply
        case {"verdict": "allowed"}:
            return "allowed"
        case {"verdict": "unknown"}:
            return "unknown"
        case {"verdict": "blocked", "error": str(error), "consent_uri": str(link)}:
            return Blocked(error, link, reply.get("notice_room"), reply.get("report") is True)
    return NoAnswer("the reply is not Herald's")
