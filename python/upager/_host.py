"""Serves classes from this process, so that they can live in a notebook and share its data."""

from __future__ import annotations

import contextlib
import shlex
import socket
import socketserver
import sys
import threading
from pathlib import Path

from ._protocol import Policy, Prefetcher, serve


class Host:
    """Gives each class an `exec:` command, and each run of that command a thread."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / "classes"
        self._kinds: list[type[Policy | Prefetcher]] = []
        self._server: socketserver.BaseServer | None = None
        self.names: dict[str, str] = {}
        """The name of the class behind each command."""
        self.failures: list[Exception] = []

    def command_for(self, kind: type[Policy | Prefetcher]) -> str:
        if kind.__name__ in self.names.values():
            raise ValueError(f"two classes are called {kind.__name__}; give each its own name")
        if self._server is None:
            self._server = socketserver.ThreadingUnixStreamServer(str(self._path), self._handle)  # type: ignore[arg-type]
            threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        bridge = Path(__file__).with_name("_bridge.py")
        words = [sys.executable, "-IS", str(bridge), str(self._path), str(len(self._kinds))]
        command = "exec:" + shlex.join(words)
        self._kinds.append(kind)
        self.names[command] = kind.__name__
        return command

    def close(self) -> None:
        if self._server is not None:
            self._server.shutdown()
            self._server.server_close()

    def _handle(self, bridge: socket.socket, *_: object) -> None:
        number, (lines, answers), _flags, _address = socket.recv_fds(bridge, 16, 2)
        # A broken pipe means that upager has ended, and it says why.
        with contextlib.suppress(BrokenPipeError), open(lines, "rb") as heard, open(answers, "wb") as said:
            try:
                serve(self._kinds[int(number)], heard, said)
            except BrokenPipeError:
                raise
            except Exception as failure:  # noqa: BLE001
                self.failures.append(failure)
