"""Synapse's auto_join_rooms. Its own blocking lets new users in at sign-up, so the module does too."""

from synapse.module_api import JsonDict, ModuleApi

from .private_api import AutoJoinSettings, PrivateApi, Request

CONSENT_FORM = "/_matrix/consent"


class AutoJoin:
    """Tells Synapse's own acts on those rooms from what a user asks for."""

    def __init__(self, api: ModuleApi, private: PrivateApi) -> None:
        self._api = api
        self._current_request = private.current_request
        self._settings = private.auto_join or AutoJoinSettings([], None)
        # A remote alias costs a request to its server, so those come last.
        self._aliases = sorted(self._settings.aliases, key=lambda alias: not api.is_mine(alias))

    async def is_joining(self, room_id: str) -> bool:
        if not self._is_unauthenticated():
            return False
        for alias in self._aliases:
            try:
                if (await self._api.lookup_room_alias(alias))[0] == room_id:
                    return True
            except Exception:
                # Synapse has met the same error, and logged it.
                continue
        return False

    async def is_inviting(self, inviter: str, room_id: str) -> bool:
        return inviter == self._settings.inviter and await self.is_joining(room_id)

    async def is_creating(self, room_config: JsonDict) -> bool:
        alias = f"#{room_config.get('room_alias_name')}:{self._api.server_name}"
        return self._is_unauthenticated() and alias in self._aliases

    async def is_putting_back(self, user_id: str, room_id: str) -> bool:
        """Synapse joins a user again whenever its consent form is posted, as Herald's relay does."""
        request = self._request()
        if request is None or not request.url.startswith(CONSENT_FORM):
            return False
        key = ("m.room.member", user_id)
        member = (await self._api.get_room_state(room_id, [key])).get(key)
        return member is not None and member.membership == "leave"

    def _is_unauthenticated(self) -> bool:
        """An account is made before it has a token, whether by sign-up, single sign-on or MAS."""
        if self._current_request is None:
            return False
        request = self._request()
        return request is None or not (request.requester or "").startswith("@")

    def _request(self) -> Request | None:
        return self._current_request() if self._current_request else None
