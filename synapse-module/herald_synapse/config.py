"""The module's entry in homeserver.yaml."""

import re
from dataclasses import dataclass, field
from pathlib import Path

from synapse.module_api.errors import ConfigError

KEYS = ("url", "token", "token_path", "fail_closed", "timeout_seconds", "cache_seconds", "joinable_rooms")


@dataclass(frozen=True)
class Config:
    url: str
    token: str = field(repr=False)
    fail_closed: bool
    timeout_seconds: float
    cache_seconds: float
    joinable_rooms: frozenset[str]


def parse(raw: object) -> Config:
    if not isinstance(raw, dict):
        raise ConfigError("Herald's module needs a config with url and token.")
    for key in raw:
        if key not in KEYS:
            raise _problem(str(key), f"is not a setting. The settings are {', '.join(KEYS)}.")
    url = raw.get("url")
    if not isinstance(url, str) or not re.fullmatch(r"https?://[^\s/?#@]+(/[^\s?#]*)?", url, re.ASCII):
        raise _problem("url", "must be the address of Herald's internal listener, starting with http(s)://.")
    fail_closed = raw.get("fail_closed", False)
    if not isinstance(fail_closed, bool):
        raise _problem("fail_closed", "must be true or false, without quotes.")
    rooms = raw.get("joinable_rooms", [])
    if not isinstance(rooms, list) or not all(isinstance(room, str) and room[:1] == "!" for room in rooms):
        raise _problem("joinable_rooms", "must be a list of room ids in quotes, like '!abc:example.org'.")
    return Config(
        url=url.rstrip("/"),
        token=_token(raw.get("token"), raw.get("token_path")),
        fail_closed=fail_closed,
        timeout_seconds=_seconds("timeout_seconds", raw.get("timeout_seconds", 2), 0.1, 30),
        cache_seconds=_seconds("cache_seconds", raw.get("cache_seconds", 60), 0, 3600),
        joinable_rooms=frozenset(rooms),
    )


def _token(token: object, path: object) -> str:
    if (token is None) == (path is None):
        raise _problem("token", "or token_path is needed, and not both. Use Herald's synapse_module.token.")
    if path is not None:
        try:
            data = Path(str(path)).read_bytes()
            token = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig").strip()
        except (OSError, ValueError) as error:
            # The path is not shown, in case the token was written in its place.
            cause = type(error).__name__
            raise _problem("token_path", f"cannot be read ({cause}). Check the path and its mode.") from None
    if not isinstance(token, str) or not re.fullmatch(r"[!-~]+", token):
        key = "token" if path is None else "token_path"
        raise _problem(key, "must give ASCII text with no spaces. Use Herald's synapse_module.token.")
    return token


def _seconds(key: str, value: object, least: float, most: float) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not least <= value <= most:
        raise _problem(key, f"must be a number from {least} to {most}.")
    return value


def _problem(key: str, message: str) -> ConfigError:
    return ConfigError(f"Herald's module: {key} {message}", (key,))
