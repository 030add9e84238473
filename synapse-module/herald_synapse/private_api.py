"""Every use of Synapse's private API, which may change in any release.

Each use is checked at start-up. One that this Synapse cannot serve is None, and the module does without it.
To add one, write a function that looks up what it needs and returns the call, and list it in PrivateApi.
"""

import inspect
import logging
from collections.abc import Awaitable, Callable
from typing import TypeVar

from synapse.module_api import ModuleApi, Requester, UserID

logger = logging.getLogger(__name__)

Use = TypeVar("Use")
# Takes a user id and a room id.
RoomAct = Callable[[str, str], Awaitable[object]]


class PrivateApi:
    def __init__(self, api: ModuleApi) -> None:
        self._api = api
        # What the module cannot do on this Synapse, and why. `herald doctor` shows these.
        self.lacks: list[str] = []
        self.is_appservice = self._checked(_is_appservice, "act for users at all")
        self.tag_as_notices = self._checked(_tag_as_notices, "tag notice rooms")
        self.join_as_server = self._checked(_join_as_server, "join suspended users to their notice room")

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
