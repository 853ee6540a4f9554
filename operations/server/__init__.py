"""The HTTP server: gunicorn's master, with a worker that stalled clients cannot hold."""

from operations.server.listeners import Listener, bind
from operations.server.master import serve

__all__ = ["Listener", "bind", "serve"]
