"""The routes that Herald calls. Synapse serves them on every listener, so they may be open to the world."""

import hmac
from collections.abc import Awaitable, Callable

from synapse.module_api import (
    DirectServeJsonResource,
    JsonDict,
    ModuleApi,
    SynapseRequest,
    parse_json_object_from_request,
)
from synapse.module_api.errors import Codes, SynapseError

from .config import Config
from .private_api import PrivateApi

# Proxies in front of Synapse commonly forward only /_matrix and /_synapse/client.
PREFIX = "/_synapse/client/herald/v1"
TOKEN_HEADER = b"X-Herald-Module-Token"
MAX_BODY_BYTES = 256 * 1024

# Takes the notices user's id and the request's body.
Handler = Callable[[str, JsonDict], Awaitable[JsonDict]]


class Routes:
    def __init__(self, api: ModuleApi, config: Config, private: PrivateApi) -> None:
        self._api = api
        self._token = config.token.encode()
        self._private = private

    def add(self, name: str, handler: Handler) -> None:
        async def serve(request: SynapseRequest) -> JsonDict:
            notices_user = await self._authenticate(request)
            return await handler(notices_user, _read_body(request))

        self._api.register_web_resource(f"{PREFIX}/{name}", HeraldRoute(serve))

    async def _authenticate(self, request: SynapseRequest) -> str:
        """Needs both the module's token and an appservice's, and returns that appservice's own user.

        So the module's token opens nothing by itself, and Synapse, not the caller, names the notices user.
        """
        if not hmac.compare_digest(request.getHeader(TOKEN_HEADER) or b"", self._token):
            raise SynapseError(401, "The module's token differs from Herald's.", Codes.UNKNOWN_TOKEN)
        if self._private.is_appservice is None:
            raise SynapseError(501, "The module cannot act for users on this Synapse. Upgrade the module.")
        # With ?user_id=, an appservice could pass for another user.
        if request.args:
            raise SynapseError(400, "This route takes no query.", Codes.INVALID_PARAM)
        requester = await self._api.get_user_by_req(request)
        if not self._private.is_appservice(requester):
            raise SynapseError(403, "Only an application service may call this.", Codes.FORBIDDEN)
        return requester.user.to_string()


class HeraldRoute(DirectServeJsonResource):
    """Synapse's metrics count the requests under this class's name."""

    def __init__(self, serve: Callable[[SynapseRequest], Awaitable[JsonDict]]) -> None:
        super().__init__()
        self._serve = serve

    async def _async_render_POST(self, request: SynapseRequest) -> tuple[int, JsonDict]:
        return 200, await self._serve(request)


def _read_body(request: SynapseRequest) -> JsonDict:
    # Synapse's own limit is that for uploads.
    if request.content is not None:
        if len(request.content.read(MAX_BODY_BYTES + 1)) > MAX_BODY_BYTES:
            raise SynapseError(413, f"The body is over {MAX_BODY_BYTES} bytes.", Codes.TOO_LARGE)
        request.content.seek(0)
    return parse_json_object_from_request(request)
