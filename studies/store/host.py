"""The name under which this machine holds runs and locks."""

import socket


def this_host() -> str:
    return socket.gethostname()
