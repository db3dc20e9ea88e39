"""The files that ship with cellbench, and which file comes nearest to an instrument that has none."""

import fnmatch
import functools
import re
import tomllib
from collections.abc import Iterable
from importlib.resources import files
from pathlib import Path

from instruments.files.description import InstrumentFile, plain
from instruments.files.parsing import parse
from instruments.interfaces import Identity, Role

_LEAST_LIKENESS = 2
_SAME_MAKER = 4


@functools.cache
def shipped_files() -> tuple[InstrumentFile, ...]:
    paths = sorted(Path(str(files("resources") / "instruments")).glob("*.toml"))
    return tuple(parse(tomllib.loads(path.read_text(encoding="utf-8")), path, shipped=True) for path in paths)


def is_template(file: InstrumentFile) -> bool:
    """One in plain SCPI, for no real model."""
    return file.shipped and file.name.startswith("scpi-")


def nearest(identity: Identity, candidates: Iterable[InstrumentFile], role: Role | None = None) -> InstrumentFile:
    """The file whose identities have most in common with this one, or else the template for the role."""
    fitting = [file for file in candidates if role in (None, file.role)]

    def likeness(file: InstrumentFile) -> int:
        return max(_likeness(pattern, identity, role is None) for model in file.models for pattern in model.patterns)

    best = max((file for file in fitting if not is_template(file)), key=likeness, default=None)
    if best and likeness(best):
        return best
    templates = [file for file in shipped_files() if is_template(file)]
    return next((file for file in templates if file.role == role), templates[0])


def _likeness(pattern: str, identity: Identity, needs_model: bool) -> int:
    """Mostly, how many characters of the pattern's model the identity's has."""
    maker, comma, rest = plain(pattern).partition(",")
    model = re.sub(r"[*?\s]", "", rest.partition(",")[0] if comma else maker)
    if not comma:  # the maker may be part of the same word
        length = max(size for size in range(len(model) + 1) if model[:size] in identity.model)
        return length if length > _LEAST_LIKENESS else 0
    if not fnmatch.fnmatchcase(plain(identity.maker), maker):
        length = _shared_start(model, identity.model)
        return length if length > _LEAST_LIKENESS else 0  # as sold under another name
    length = _shared_start(*(_without_initials(each, identity.maker) for each in (model, identity.model)))
    return 0 if needs_model and length < _LEAST_LIKENESS else _SAME_MAKER + length


def _shared_start(one: str, other: str) -> int:
    return max(size for size in range(len(one) + 1) if other.startswith(one[:size]))


def _without_initials(model: str, maker: str) -> str:
    """Some firmware says BK8620 where other says 8620."""
    found = re.fullmatch(r"([A-Z&]+)[ -]?(\d.*)", model)
    return found[2] if found and re.sub(r"\W", "", maker.upper()).startswith(found[1].replace("&", "")) else model
