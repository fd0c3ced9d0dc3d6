"""`serve`: binds the port, and runs the application in threads of this process."""

import contextlib
import ipaddress
import logging
import shlex
import shutil
import socket
import threading
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Self

from tuneloop import signals
from tuneloop.device.platform_folder import PlatformFolder, data_home, find_platform
from tuneloop.errors import BadInput, missing_extra

LOOPBACK = "127.0.0.1"
USUAL_PORT = 8642
_THREADS = 8

_log = logging.getLogger(__name__)


def serve(
    *,
    platform: str | Path | None = None,
    port: int | None = None,
    host: str = LOOPBACK,
    allow_hosts: Sequence[str] = (),
    prefix: str | Sequence[str] = (),
) -> "Server":
    """Show a chip and its runs in a browser, and start jobs from there. It needs the extra `web`.

    Args:
        platform: A name or a path; by default `TUNELOOP_PLATFORM`, or else the demo chip.
        port: By default 8642 or, if that is taken, a free one. 0 is any free one.
        host: The address to listen on. The default is reached from this machine only.
        allow_hosts: More names under which it answers, such as that of a proxy.
        prefix: A command to put before each job, such as `"srun -p qpu"`.

    Returns:
        The server, which runs in the background until `close()` or the end of a `with` block.
        `url` opens it, `read_only_url` is for colleagues, and `tokens.upload` is for `upload`.

    Raises:
        BadInput: The extra is missing, the platform or the prefix is unknown, or the port is taken.

    Examples:
        >>> with tuneloop.serve(port=0) as server:
        ...     print(server.url)
        http://127.0.0.1:...
    """
    try:
        import flask  # noqa: F401
        import waitress  # noqa: F401
    except ImportError:
        raise missing_extra("The server", "web") from None
    platform_folder, words = find_platform(platform), _split_prefix(prefix)
    names = [allow_hosts] if isinstance(allow_hosts, str) else allow_hosts
    with contextlib.ExitStack() as unless_serving:
        listener = unless_serving.enter_context(_bind(host, port))
        server = Server(platform_folder, listener, list_host_names(host, names), words)
        unless_serving.pop_all()
    return server


class Server:
    """A running server. `serve` makes one."""

    def __init__(
        self,
        platform_folder: PlatformFolder,
        listener: socket.socket,
        hosts: Sequence[str],
        prefix: Sequence[str],
    ) -> None:
        from waitress.server import create_server

        from tuneloop.runs.sharing.archives import LARGEST_ARCHIVE_BYTES
        from tuneloop.web.access import load_tokens
        from tuneloop.web.app import create_app
        from tuneloop.web.workspace import Workspace

        self.tokens = load_tokens(data_home())
        self.workspace = Workspace(platform_folder, prefix)
        self.port: int = listener.getsockname()[1]
        name = f"[{hosts[0]}]" if ":" in hosts[0] else hosts[0]
        self.address = f"http://{name}:{self.port}"
        self.url = f"{self.address}/?token={self.tokens.control}"
        self.read_only_url = f"{self.address}/?token={self.tokens.read_only}"
        self._connections: dict[int, Any] = {}
        self._waitress: Any = create_server(
            create_app(self.workspace, self.tokens, hosts),
            map=self._connections,
            sockets=[listener],
            threads=_THREADS,
            max_request_body_size=LARGEST_ARCHIVE_BYTES,
        )
        # It would announce each request that waits for a thread.
        logging.getLogger("waitress.queue").setLevel(logging.ERROR)
        self._stopping = threading.Event()
        self._threads = [
            threading.Thread(target=self._answer, daemon=True),
            threading.Thread(target=self.workspace.follow, args=[self._stopping], daemon=True),
        ]
        for thread in self._threads:
            thread.start()

    def _answer(self) -> None:
        from waitress import wasyncore

        while not self._stopping.is_set():
            wasyncore.loop(timeout=1, use_poll=True, map=self._connections, count=1)
        self._waitress.task_dispatcher.shutdown()
        wasyncore.close_all(self._connections)

    def wait(self) -> None:
        """Block until SIGINT or SIGTERM."""
        with contextlib.suppress(KeyboardInterrupt), signals.handling(signals.interrupt):
            self._stopping.wait()

    def close(self) -> None:
        """Stop serving. Jobs go on."""
        if self._stopping.is_set():
            return
        self._waitress.trigger.pull_trigger(self._stopping.set)
        for thread in self._threads:
            thread.join()
        self.workspace.index.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def list_host_names(host: str, allowed: Sequence[str]) -> list[str]:
    """The names under which a server on `host` answers, the one for its links first."""
    own = socket.gethostname() if host in ("0.0.0.0", "::") else host
    names = [own, *allowed, "localhost", LOOPBACK, "::1"]
    for name in allowed:
        if not name or "/" in name or "*" in name or name.count(":") == 1:
            raise BadInput(f"--allow-host takes a bare name such as lab.example, not {name!r}.")
    return list(dict.fromkeys(name.lower().strip("[]") for name in names))


def _split_prefix(prefix: str | Sequence[str]) -> list[str]:
    try:
        words = shlex.split(prefix) if isinstance(prefix, str) else list(prefix)
    except ValueError as error:
        raise BadInput(f"Cannot read the prefix: {error}. Write it as in a shell.") from None
    if words and shutil.which(words[0]) is None:
        raise BadInput(f"The prefix begins with {words[0]!r}, which is no program here. Check it.")
    return words


def _bind(host: str, port: int | None) -> socket.socket:
    if not host:
        raise BadInput("--host is empty. Leave it out, or give an address of this machine.")
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    for candidate in (USUAL_PORT, 0) if port is None else (port,):
        try:
            listener = socket.create_server((host, candidate), family=family)
        except (OSError, OverflowError) as error:
            cause = getattr(error, "strerror", None) or error
            continue
        if not ipaddress.ip_address(listener.getsockname()[0]).is_loopback:
            _log.warning(
                "Other machines can reach this server, and its tokens travel unencrypted. "
                "Outside a trusted network, use an SSH tunnel or an HTTPS proxy."
            )
        return listener
    raise BadInput(
        f"Cannot listen on {host}, port {port}: {cause}. Choose another --port or --host."
    )
