"""One emulated instrument on 3.9 V behind 0.1 Ω, with a clock that the test moves."""

import socket
import time
from contextlib import contextmanager

from instruments.emulator.bench import EmulatedBench
from instruments.emulator.catalogue import model_names
from instruments.emulator.cell import ideal_source
from instruments.interfaces import ROLES

PATIENT_S = 20.0


def role_of(model):
    return next(role for role in ROLES if model in model_names(role))


class LoneBench(EmulatedBench):
    def __init__(self, model, cell=None, **options):
        self.time_s, self.role = 0.0, role_of(model)
        models = {"load": None, "source": None, self.role: model}
        options = {"lead_ohm": 0.0, "now": lambda: self.time_s, **options}
        super().__init__(cell or ideal_source(3.9, 0.1), **models, **options)
        self.address = self.addresses[self.role]

    def give(self, fault, value=None, **options):
        self.inject(fault, self.role, value, **options)


@contextmanager
def plain_client(address):
    """A bare socket: `say(line)` sends, and `say(line, 1)` also reads so many lines."""
    with socket.create_connection(("127.0.0.1", int(address.split("::")[2])), PATIENT_S) as connection:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        with connection.makefile("rb") as replies:

            def say(line, lines=0):
                connection.sendall(line.encode("latin-1") + b"\n")
                return "".join(replies.readline().decode("latin-1") for _ in range(lines)).removesuffix("\n")

            yield say


def eventually(condition):
    deadline = time.monotonic() + PATIENT_S
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)
