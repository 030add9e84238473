"""Requests to Herald, each with a time limit."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import cast

from synapse.module_api import JsonDict, ModuleApi
from twisted.internet import reactor
from twisted.internet.defer import Deferred
from twisted.internet.interfaces import IReactorTime
from twisted.python.failure import Failure

from .config import Config


@dataclass(frozen=True)
class NoAnswer:
    # Never holds a token, a link or any of the reply.
    cause: str
    timed_out: bool = False


Reply = JsonDict | NoAnswer


class Client:
    """Its Deferreds never fail, and fire outside any log context: await them through Synapse's wrapper."""

    def __init__(self, api: ModuleApi, config: Config) -> None:
        self._api = api
        self._base = f"{config.url}/_herald/module/v1"
        self._headers = {b"Authorization": [f"Bearer {config.token}".encode()]}
        self._timeout = config.timeout_seconds

    def get(self, path: str, query: dict[str, str]) -> Deferred[Reply]:
        http = self._api.http_client
        return self._limited(lambda: http.get_json(self._base + path, query, self._headers))

    def post(self, path: str, body: JsonDict) -> Deferred[Reply]:
        http = self._api.http_client
        return self._limited(lambda: http.post_json_get_json(self._base + path, body, self._headers))

    def _limited(self, request: Callable[[], Awaitable[object]]) -> Deferred[Reply]:
        work = self._api.run_as_background_process("herald_request", _attempt, request)

        def give_up(_: Failure) -> Reply:
            work.cancel()
            return NoAnswer(f"no answer in {self._timeout} s", timed_out=True)

        # A Deferred of its own, so that the limit holds however slowly the request lets itself be cancelled.
        reply: Deferred[Reply] = Deferred()
        reply.addTimeout(self._timeout, cast(IReactorTime, reactor)).addErrback(give_up)
        work.addCallback(lambda result: None if reply.called else reply.callback(cast(Reply, result)))
        return reply


async def _attempt(request: Callable[[], Awaitable[object]]) -> Reply:
    try:
        body = await request()
    except Exception as error:
        status = getattr(error, "code", None)
        if status == 401:
            return NoAnswer("the token differs from Herald's synapse_module.token")
        if status == 404:
            return NoAnswer("url is not Herald's internal listener, or Herald has no synapse_module section")
        return NoAnswer(f"HTTP {status}" if status else type(error).__name__)
    return body if isinstance(body, dict) else NoAnswer("the reply is not Herald's")
