"""The callbacks that Synapse calls."""

import logging
from collections.abc import Awaitable, Callable
from typing import Literal

from synapse.module_api import NOT_SPAM, EventBase, JsonDict, ModuleApi, make_deferred_yieldable
from synapse.module_api.errors import Codes, SynapseError

from .activity import Activity
from .actors import answerable_for
from .auto_join import AutoJoin
from .client import Client, NoAnswer
from .config import Config, parse
from .on_behalf import OnBehalf
from .private_api import PrivateApi
from .routes import Routes
from .verdicts import Blocked, Verdicts

logger = logging.getLogger(__name__)

HELLO_EVERY_MS = 300_000
HELLO_RETRY_MS = 10_000
# Synapse stores an agreement made at sign-up only after it has reported the registration.
AFTER_REGISTRATION_MS = 2000
# Federation shows the callback our own users' old events too, and refusing one would erase it from history.
NEW_EVENT_MS = 60_000
# Removing content needs no agreement, and the admin API redacts in the user's name.
UNCHECKED_TYPES = frozenset({"m.room.member", "m.room.redaction"})

Decision = Literal["NOT_SPAM"] | tuple[Codes, JsonDict]
LEFT_ROOM: Decision = (Codes.FORBIDDEN, {"error": "This user has left the room, and is not put back."})


class HeraldModule:
    def __init__(self, config: Config, api: ModuleApi) -> None:
        self._api = api
        self._config = config
        self._client = Client(api, config)
        self._verdicts = Verdicts(self._client, config)
        self._private = PrivateApi(api)
        routes = Routes(api, config, self._private)
        self._on_behalf = OnBehalf(api, self._private, routes)
        self._auto_join = AutoJoin(api, self._private)
        self._activity = Activity(api, self._private, self._client)
        self._hello_failure: NoAnswer | None = None
        api.register_spam_checker_callbacks(
            check_event_for_spam=self.check_event_for_spam,
            user_may_join_room=self.user_may_join_room,
            user_may_invite=self.user_may_invite,
            user_may_send_3pid_invite=self.user_may_send_3pid_invite,
            user_may_create_room=self.user_may_create_room,
        )
        api.register_account_validity_callbacks(
            on_user_registration=self.on_user_registration, on_user_login=self.on_user_login
        )
        api.delayed_background_call(0, self._say_hello)

    @staticmethod
    def parse_config(raw: object) -> Config:
        return parse(raw)

    async def check_event_for_spam(self, event: EventBase) -> Decision:
        age = self._api.get_current_time_msec() - event.origin_server_ts
        if event.type in UNCHECKED_TYPES or age > NEW_EVENT_MS:
            return NOT_SPAM
        return await self._decide(event.sender)

    async def user_may_join_room(self, user_id: str, room_id: str, _is_invited: bool) -> Decision:
        if room_id in self._config.joinable_rooms or self._on_behalf.is_joining(user_id, room_id):
            return NOT_SPAM
        if await self._auto_join.is_putting_back(user_id, room_id):
            return LEFT_ROOM
        return await self._decide(user_id, lambda: self._may_always_join(user_id, room_id), joining=room_id)

    async def user_may_invite(self, inviter: str, invitee: str, room_id: str) -> Decision:
        if await self._auto_join.is_putting_back(invitee, room_id):
            return LEFT_ROOM
        return await self._decide(inviter, lambda: self._auto_join.is_inviting(inviter, room_id))

    async def user_may_send_3pid_invite(self, inviter: str, _medium: str, _to: str, _room: str) -> Decision:
        return await self._decide(inviter)

    async def user_may_create_room(self, user_id: str, room_config: JsonDict | None = None) -> Decision:
        return await self._decide(user_id, lambda: self._auto_join.is_creating(room_config or {}))

    async def on_user_registration(self, user_id: str) -> None:
        self._api.delayed_background_call(AFTER_REGISTRATION_MS, self._tell, "/registered", user_id)

    async def on_user_login(self, user_id: str, _provider_type: str | None, _provider: str | None) -> None:
        self._api.delayed_background_call(0, self._tell, "/signed_in", user_id)

    async def _decide(
        self, sender: str, is_excused: Callable[[], Awaitable[bool]] | None = None, joining: str | None = None
    ) -> Decision:
        """`is_excused` says whether even a blocked user may do this. It is asked only about those."""
        user_id = answerable_for(sender, self._private) if self._api.is_mine(sender) else None
        if user_id is None:
            return NOT_SPAM
        verdict = await self._verdicts.about(user_id)
        if verdict == "allowed" or (verdict == "unknown" and not self._config.fail_closed):
            return NOT_SPAM
        notice_room = verdict.notice_room if isinstance(verdict, Blocked) else None
        if (joining and joining == notice_room) or (is_excused and await is_excused()):
            return NOT_SPAM
        if await self._is_no_person(user_id):
            return NOT_SPAM
        if not isinstance(verdict, Blocked):
            raise SynapseError(503, "The server cannot check your agreement to its policies. Try again soon.")
        if verdict.report:
            self._api.delayed_background_call(0, self._tell, "/refused", user_id)
        # As an extra field the text replaces Synapse's own, and its link stays out of Synapse's log.
        return Codes.CONSENT_NOT_GIVEN, {"error": verdict.error, "consent_uri": verdict.consent_uri}

    async def _may_always_join(self, user_id: str, room_id: str) -> bool:
        """A profile change is a join, and a room that Synapse made has its invite before Herald knows it."""
        key = ("m.room.member", user_id)
        member = (await self._api.get_room_state(room_id, [key])).get(key)
        if member is not None:
            to_notices = member.membership == "invite" and member.sender == self._verdicts.notices_user
            if to_notices or member.membership == "join":
                return True
        return await self._auto_join.is_joining(room_id)

    async def _is_no_person(self, user_id: str) -> bool:
        """Synapse knows these even when Herald is down, or its account source does not tell them apart."""
        user = await self._api.get_userinfo_by_id(user_id)
        return user is None or user.appservice_id is not None or user.user_type in ("bot", "support")

    async def _tell(self, path: str, user_id: str) -> None:
        reply = await make_deferred_yieldable(self._client.post(path, {"user_id": user_id}))
        if isinstance(reply, NoAnswer):
            logger.info("Herald was not told %s about %s: %s", path, user_id, reply.cause)

    async def _say_hello(self) -> None:
        reply = await make_deferred_yieldable(self._client.post("/hello", {}))
        self._verdicts.learn_notices_user(reply)
        failure = reply if isinstance(reply, NoAnswer) else None
        if failure and failure != self._hello_failure:
            logger.warning("Herald cannot be reached at %s: %s", self._config.url, failure.cause)
        self._hello_failure = failure
        self._api.delayed_background_call(HELLO_RETRY_MS if failure else HELLO_EVERY_MS, self._say_hello)
