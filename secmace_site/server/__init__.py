"""The HTTP server: gunicorn's master, with a worker that stalled clients cannot hold."""

from secmace_site.server.listeners import Listener, bind
from secmace_site.server.master import serve

__all__ = ["Listener", "bind", "serve"]
