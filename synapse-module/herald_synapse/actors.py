"""Whose agreement an act needs. As in Synapse's own blocking, it is that of whoever authenticated."""

import re

from .private_api import PrivateApi

ADMIN_API = "/_synapse/admin/"
# All else that the admin API does in a user's name counts as the server's act. That includes a room's
# shutdown, which must not stop halfway for an admin who is behind.
ADMINS_OWN_ACT = re.compile(ADMIN_API + r"v\d+/(join/|rooms/[^/]*/make_room_admin)")


def answerable_for(sender: str, private: PrivateApi) -> str | None:
    """Returns who must have agreed for what is being done in the sender's name, or None if nobody must."""
    request = private.current_request() if private.current_request else None
    if request is None:
        return None if private.is_shutting_room_down and private.is_shutting_room_down() else sender
    # Only a server admin can get this far in the admin API.
    if request.url.startswith(ADMIN_API):
        return request.authenticated_entity if ADMINS_OWN_ACT.match(request.url) else None
    # The two differ for a token with which an admin has logged in as the sender.
    if request.requester == sender:
        return request.authenticated_entity or sender
    # Anyone who has the id of a delayed event can have it sent, and it is still its sender's act.
    return sender
