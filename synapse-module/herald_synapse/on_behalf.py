"""All that Herald can do for a user through the module. None of it counts as that user's activity."""

from synapse.module_api import JsonDict, ModuleApi
from synapse.module_api.errors import Codes, SynapseError

from .private_api import PrivateApi
from .routes import Routes

ACCEPTED_TERMS = "m.accepted_terms"
CREATE = ("m.room.create", "")
JOIN_RULES = ("m.room.join_rules", "")


class OnBehalf:
    def __init__(self, api: ModuleApi, private: PrivateApi, routes: Routes) -> None:
        self._api = api
        self._private = private
        self._joining: set[tuple[str, str]] = set()
        routes.add("abilities", self._abilities)
        routes.add("tag_and_join", self._tag_and_join)
        routes.add("read_accepted_terms", self._read_accepted_terms)
        routes.add("write_accepted_terms", self._write_accepted_terms)

    def is_joining(self, user_id: str, room_id: str) -> bool:
        """Whether Herald asked for this join. Then it needs no verdict, and is no sign of the user."""
        return (user_id, room_id) in self._joining

    async def _abilities(self, _notices_user: str, _body: JsonDict) -> JsonDict:
        abilities = ["join", "accepted_terms"]
        if self._private.tag_as_notices:
            abilities.append("tag")
        if self._private.join_as_server:
            abilities.append("join_suspended")
        if self._private.forget_notice_room:
            abilities.append("one_room")
        return {"abilities": abilities, "lacks": self._private.lacks}

    async def _tag_and_join(self, notices_user: str, body: JsonDict) -> JsonDict:
        room_id, tag, join = body.get("room_id"), body.get("tag", False), body.get("join", False)
        if not isinstance(room_id, str) or not isinstance(tag, bool) or not isinstance(join, bool):
            raise SynapseError(400, "room_id must be text, and tag and join true or false.", Codes.BAD_JSON)
        user_id = await self._user_in(body)
        membership = await self._membership_of_notice_room(notices_user, user_id, room_id)
        if self._private.forget_notice_room:
            self._private.forget_notice_room(user_id)
        done: JsonDict = {"tagged": False, "joined": membership == "join"}
        if tag and self._private.tag_as_notices:
            await self._private.tag_as_notices(user_id, room_id)
            done["tagged"] = True
        if join and membership == "invite":
            try:
                await self._join(user_id, room_id)
                done["joined"] = True
            except SynapseError as error:
                if error.code == 429 or error.code >= 500:
                    raise
                # Not an error reply, since Herald must still learn of the tag.
                done["refusal"] = error.msg
        return done

    async def _read_accepted_terms(self, _notices_user: str, body: JsonDict) -> JsonDict:
        content = await self._api.account_data_manager.get_global(await self._user_in(body), ACCEPTED_TERMS)
        return {"content": content or {}}

    async def _write_accepted_terms(self, _notices_user: str, body: JsonDict) -> JsonDict:
        content = body.get("content")
        if not isinstance(content, dict) or not isinstance(content.get("accepted"), list):
            raise SynapseError(400, "content must be an object with the list accepted.", Codes.BAD_JSON)
        await self._api.account_data_manager.put_global(await self._user_in(body), ACCEPTED_TERMS, content)
        return {}

    async def _user_in(self, body: JsonDict) -> str:
        user_id = body.get("user_id")
        if not isinstance(user_id, str):
            raise SynapseError(400, "user_id must be text.", Codes.BAD_JSON)
        user = await self._api.get_userinfo_by_id(user_id)
        if user is None or user.is_deactivated:
            raise SynapseError(403, "That user has no active account on this server.", Codes.FORBIDDEN)
        return user_id

    async def _membership_of_notice_room(self, notices_user: str, user_id: str, room_id: str) -> str:
        """Refuses any room but a closed one that the notices user made, and invited this user to."""
        member_key = ("m.room.member", user_id)
        state = await self._api.get_room_state(room_id, [CREATE, JOIN_RULES, member_key])
        create, rules, member = state.get(CREATE), state.get(JOIN_RULES), state.get(member_key)
        is_ours = create is not None and create.sender == notices_user
        # Synapse can make its public auto-join rooms as the notices user too.
        is_closed = rules is not None and rules.content.get("join_rule") == "invite"
        if is_ours and is_closed and member is not None:
            if member.membership == "invite" and member.sender == notices_user:
                return "invite"
            if member.membership == "join":
                return "join"
        raise SynapseError(403, "That is not this user's notice room, or they have left it.", Codes.FORBIDDEN)

    async def _join(self, user_id: str, room_id: str) -> None:
        self._joining.add((user_id, room_id))
        try:
            if self._private.join_as_server:
                await self._private.join_as_server(user_id, room_id)
            else:
                await self._api.update_room_membership(user_id, user_id, room_id, "join")
        finally:
            self._joining.discard((user_id, room_id))
