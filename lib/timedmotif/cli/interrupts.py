"""Makes Ctrl-C end the command promptly, even while compiled code or the JVM is busy."""

from __future__ import annotations

import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

GRACE_SECONDS = 1.5  # for the usual clean-up, such as removing a half-written --out
EXIT_CODE = 128 + signal.SIGINT


@contextmanager
def prompt_exit() -> Iterator[None]:
    """Python handles a signal only between calls, so a thread that hears of it at once ends the process if need be."""
    if threading.current_thread() is not threading.main_thread() or "ipykernel" in sys.modules:
        yield  # the process is someone else's, such as a notebook's kernel
        return
    signals, wakeup = socket.socketpair()
    wakeup.setblocking(False)
    interrupted = threading.Event()

    def watch() -> None:
        with signals:
            while number := signals.recv(1):
                if number[0] == signal.SIGINT:
                    interrupted.set()
                    time.sleep(GRACE_SECONDS)
                    os._exit(EXIT_CODE)

    previous = signal.set_wakeup_fd(wakeup.fileno())
    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    except Exception:
        if interrupted.wait(0.1):  # DuckDB and Spark report a cancelled query with errors of their own
            raise SystemExit(EXIT_CODE) from None
        raise
    finally:
        signal.set_wakeup_fd(previous)
        wakeup.close()
