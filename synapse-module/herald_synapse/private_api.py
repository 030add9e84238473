"""Every use of Synapse's private API, which may change in any release.

Each use is checked at start-up. One that this Synapse cannot serve is None, and the module does without it.
To add one, write a function that looks up what it needs and returns the call, and list it in PrivateApi.
"""

import inspect
import logging
from collections.abc import Awaitable, Callable
from typing import Any, NamedTuple, Protocol, TypeVar

from synapse.module_api import ModuleApi, Requester, SynapseRequest, UserID

logger = logging.getLogger(__name__)

Use = TypeVar("Use")
# Takes a user id and a room id.
RoomAct = Callable[[str, str], Awaitable[object]]


class Request(Protocol):
    """What Synapse notes about an HTTP request for its log."""

    url: str
    # The user whom the token acts as, and the one who holds it.
    requester: str | None
    authenticated_entity: str | None


class AutoJoinSettings(NamedTuple):
    aliases: list[str]
    # Who invites new users to those rooms that are not public.
    inviter: str | None


# Takes who made a request, and its path.
Watcher = Callable[[Requester, bytes], None]


class PrivateApi:
    def __init__(self, api: ModuleApi) -> None:
        self._api = api
        # What the module cannot do on this Synapse, and why. `herald doctor` shows these.
        self.lacks: list[str] = []
        self.is_appservice = self._checked(_is_appservice, "act for users at all")
        self.tag_as_notices = self._checked(_tag_as_notices, "tag notice rooms")
        self.join_as_server = self._checked(_join_as_server, "join suspended users to their notice room")
        self.forget_notice_room = self._checked(_forget_notice_room, "tell Synapse of a new notice room")
        self.current_request = self._checked(_current_request, "tell an admin's act from the user's own")
        self.is_shutting_room_down = self._checked(_is_shutting_room_down, "let a room's shutdown through")
        self.auto_join = self._checked(_auto_join, "let new users into auto_join_rooms")
        self.watch_requests = self._checked(_watch_requests, "see who opens a client")

    def _checked(self, look_up: Callable[[ModuleApi], Use], purpose: str) -> Use | None:
        try:
            return look_up(self._api)
        except Exception as error:
            self.lacks.append(f"{purpose} ({type(error).__name__}: {error})")
            logger.warning(
                "On this version of Synapse, Herald's module cannot %s. The rest works. Upgrade the module.",
                self.lacks[-1],
            )
            return None


def _require_parameters(function: Callable[..., object], *names: str) -> None:
    """Raises TypeError unless the function can be called with these keyword arguments alone."""
    inspect.signature(function).bind(**dict.fromkeys(names))


def _is_appservice(_api: ModuleApi) -> Callable[[Requester], bool]:
    # Older releases keep the application service itself, and newer ones its id.
    field = "app_service" if hasattr(Requester, "app_service") else "app_service_id"
    getattr(Requester, field)
    return lambda requester: getattr(requester, field) is not None


def _tag_as_notices(api: ModuleApi) -> RoomAct:
    # The handler passes the write on if another worker writes account data.
    add_tag = api._hs.get_account_data_handler().add_tag_to_room
    _require_parameters(add_tag, "user_id", "room_id", "tag", "content")
    return lambda user_id, room_id: add_tag(
        user_id=user_id, room_id=room_id, tag="m.server_notice", content={}
    )


def _join_as_server(api: ModuleApi) -> RoomAct:
    """A join that the server makes passes suspension, rate limits and the limit on monthly active users."""
    from synapse.types import create_requester

    update = api._hs.get_room_member_handler().update_membership
    _require_parameters(create_requester, "user_id", "authenticated_entity")
    _require_parameters(update, "requester", "target", "room_id", "action", "ratelimit")
    return lambda user_id, room_id: update(
        requester=create_requester(user_id=user_id, authenticated_entity=api.server_name),
        target=UserID.from_string(user_id),
        room_id=room_id,
        action="join",
        ratelimit=False,
    )


def _forget_notice_room(api: ModuleApi) -> Callable[[str], None]:
    """Synapse remembers a user's notice room, or that they have none, and would make a second one."""
    # Only the main process sends notices.
    if api.worker_app is not None:
        return lambda _user_id: None
    manager = api._hs.get_server_notices_manager()
    invalidations = [
        manager.maybe_get_notice_room_for_user.invalidate,
        manager.get_or_create_notice_room_for_user.invalidate,
    ]

    def forget(user_id: str) -> None:
        for invalidate in invalidations:
            invalidate((user_id,))

    return forget


def _current_request(_api: ModuleApi) -> Callable[[], Request | None]:
    """The callbacks are told only the sender. The logging context leads to the request that they run for."""
    from synapse.logging.context import ContextRequest, current_context

    for field in Request.__annotations__:
        getattr(ContextRequest, field)

    def current_request() -> Request | None:
        return current_context().request

    current_request()
    return current_request


def _is_shutting_room_down(_api: ModuleApi) -> Callable[[], bool]:
    """Version 2 of that admin API runs as a scheduled task, which has no request, but names its context."""
    from synapse.handlers.pagination import SHUTDOWN_AND_PURGE_ROOM_ACTION_NAME
    from synapse.logging.context import current_context
    from synapse.metrics.background_process_metrics import BackgroundProcessLoggingContext

    for field in ("name", "parent_context"):
        getattr(BackgroundProcessLoggingContext, field)
    task = f"task-{SHUTDOWN_AND_PURGE_ROOM_ACTION_NAME}-"

    def is_shutting_room_down() -> bool:
        context: object = current_context()
        while context and not isinstance(context, BackgroundProcessLoggingContext):
            context = getattr(context, "parent_context", None)
        return isinstance(context, BackgroundProcessLoggingContext) and context.name.startswith(task)

    return is_shutting_room_down


def _auto_join(api: ModuleApi) -> AutoJoinSettings:
    registration = api._hs.config.registration
    return AutoJoinSettings(list(registration.auto_join_rooms), registration.auto_join_user_id)


def _watch_requests(api: ModuleApi) -> Callable[[Watcher], None]:
    """Synapse calls this method in every authenticated request.

    The public is_user_expired callback is not called under MAS, and cannot tell a user from an admin
    who acts as them.
    """
    # Synapse's type for it leaves out the private methods.
    auth: Any = api._hs.get_auth()
    record: Callable[[SynapseRequest, Requester], Awaitable[None]] = auth._record_request
    _require_parameters(record, "request", "requester")

    def watch(watcher: Watcher) -> None:
        def record_and_watch(request: SynapseRequest, requester: Requester) -> Awaitable[None]:
            try:
                watcher(requester, request.path)
            except Exception:
                auth._record_request = record
                logger.exception("Herald's module has stopped watching who opens a client")
            return record(request, requester)

        auth._record_request = record_and_watch

    return watch
