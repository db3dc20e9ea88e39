"""The faults and the truth of a simulated bench that runs in another process, as `cellbench emulate` does."""

import json
import socket
from typing import Any

from estimation.errors import InputError, JobError
from instruments.emulator.faults import Truth

_TIMEOUT_S = 30.0


class RemoteBench:
    """`EmulatedBench`'s `truth`, `inject` and `heal`, through its `control_address`."""

    def __init__(self, control_address: str) -> None:
        host, _, port = control_address.strip().rpartition(":")
        if host not in ("127.0.0.1", "localhost", "") or not port.isdecimal() or not 0 < int(port) < 65536:
            raise InputError(
                f'"{control_address}" is not a control address. Use the one that cellbench emulate printed.'
            )
        self._port = int(port)

    def truth(self) -> Truth:
        return self._ask({})

    def inject(
        self,
        fault: str,
        role: str = "load",
        value: float | None = None,
        seconds: float | None = None,
        *,
        at_s: float = 0.0,
        for_s: float | None = None,
        count: int = 1,
    ) -> None:
        timing = {"seconds": seconds, "at_s": at_s, "for_s": for_s}
        self._ask({"inject": {"fault": fault, "role": role, "value": value, "count": count, **timing}})

    def heal(self) -> None:
        self._ask({"heal": True})

    def _ask(self, request: dict[str, Any]) -> Truth:
        try:
            with socket.create_connection(("127.0.0.1", self._port), _TIMEOUT_S) as connection:
                connection.sendall(json.dumps(request).encode() + b"\n")
                with connection.makefile("rb") as lines:
                    answer = json.loads(lines.readline())
        except (OSError, ValueError) as error:
            raise JobError(f"No simulated bench answers on port {self._port}. Start cellbench emulate.") from error
        if "error" in answer:
            raise InputError(answer["error"])
        return Truth(**answer)
