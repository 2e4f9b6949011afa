"""The back-off, for the fleet page's listener."""

from drivers.network.dialling import Backoff

__all__ = ["Backoff"]
