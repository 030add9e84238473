"""Blocks users who have not accepted Herald's policies."""

from .module import HeraldModule

__all__ = ["HeraldModule"]
