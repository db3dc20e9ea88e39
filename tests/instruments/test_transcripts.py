from pathlib import Path

import pytest

from instruments.connect import DRIVERS
from instruments.interfaces import Identity, Reading
from support.transcripts import ScriptedLink, short_session

FOLDER = Path(__file__).parent / "transcripts"
LOAD, SOURCE_METER = Reading(3.728997, -0.499871), Reading(3.94999, 0.5000054)
READINGS = {
    "rigol-dl3000": LOAD,
    "siglent-sdl1000x": LOAD,
    "bk-8600": LOAD,
    "itech-it8800": LOAD,
    "keithley-2380": LOAD,
    "keithley-2400": SOURCE_METER,
    "keithley-2460": SOURCE_METER,
    "keysight-b2900": SOURCE_METER,
    "rigol-dp800": Reading(3.9499, 0.5001),
    "keithley-dmm6500": 24.973,
}


def scripted(name):
    link = ScriptedLink((FOLDER / f"{name}.txt").read_text(encoding="utf-8"))
    identity = link.identify()
    (driver,) = [driver for driver in DRIVERS if driver.supports(identity)]
    return driver(link, identity)


@pytest.mark.parametrize("name", READINGS)
def test_driver_sends_exactly_its_transcript(name):
    instrument = scripted(name)
    instrument.greet()
    assert short_session(instrument) == READINGS[name]
    assert instrument.link.lines == []


def test_every_driver_has_a_transcript():
    assert {type(scripted(name)) for name in READINGS} == set(DRIVERS)


@pytest.mark.parametrize(
    ("answer", "driver"),
    [
        ("RIGOL TECHNOLOGIES,DL3031A,DL3D254300331,00.01.05.00.01", "RigolDL3000"),
        ("Siglent Technologies,SDL1030X-E,SDL13GCXA00453,1.1.1.23R4", "SiglentSDL1000X"),
        ("B&K PRECISION, 8601, 602197010727420008, 1.36-1.41", "BK8600"),
        ("ITECH Ltd, IT8813, 800835011777320005, 1.39-1.42", "ItechIT8800"),
        ("KEITHLEY INSTRUMENTS INC.,MODEL 2420,1212298,C30   Mar 17 2006 09:29:29/A02  /K/J", "Keithley2400"),
        ("KEITHLEY INSTRUMENTS INC.,MODEL 2450,04686198,1.7.16a", "Keithley2450"),
        ("Agilent Technologies,B2901A,MY51143745,3.4.2011.5100", "KeysightB2900"),
        ("RIGOL TECHNOLOGIES,DP832A,DP8C194205678,00.01.14", "RigolDP800"),
        ("ITECH Ltd., IT8512+, 1, 1.0", None),  # another dialect
        ("KEITHLEY INSTRUMENTS,MODEL 2470,1,1", None),
        ("RIGOL TECHNOLOGIES,DS1054Z,1,1", None),
        ("HTTP/1.1 400 Bad Request", None),
    ],
)
def test_identity_chooses_the_driver(answer, driver):
    chosen = [each.__name__ for each in DRIVERS if each.supports(Identity.parse(answer))]
    assert chosen == ([driver] if driver else [])
