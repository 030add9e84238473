"""Keeps users from waiting on a Herald that is down."""

import logging
from time import monotonic

from .client import NoAnswer

logger = logging.getLogger(__name__)

FAILURES_TO_OPEN = 3
PAUSE_SECONDS = 5


class Breaker:
    def __init__(self, timeout_seconds: float) -> None:
        self._timeout = timeout_seconds
        self._failures = 0
        self._retry_at: float | None = None

    def admits(self) -> bool:
        """While open, admits one trial request after each pause."""
        if self._retry_at is None:
            return True
        if monotonic() < self._retry_at:
            return False
        self._retry_at = monotonic() + self._timeout + PAUSE_SECONDS
        return True

    def succeeded(self) -> None:
        if self._retry_at is not None:
            logger.warning("Herald answers again")
        self._failures = 0
        self._retry_at = None

    def failed(self, failure: NoAnswer) -> None:
        self._failures += 1
        if self._retry_at is None:
            logger.warning("Herald cannot be asked who is blocked: %s", failure.cause)
        # A quick failure may be one stale connection, and another try costs little. A timeout costs much.
        if failure.timed_out or self._failures >= FAILURES_TO_OPEN or self._retry_at is not None:
            self._retry_at = monotonic() + PAUSE_SECONDS
