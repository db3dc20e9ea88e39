import json
import subprocess
import sys
import time

import pytest

from instruments.connect import open_load
from instruments.emulator.remote import RemoteBench
from instruments.interfaces import Setup
from support.benches import PATIENT_S


@pytest.mark.parametrize("lifelike", [False, True])
def test_serves_a_plain_source_to_another_process_until_terminated(lifelike):
    command = [sys.executable, "-m", "cellbench", "emulate", "--volts", "3,9", "--ohms", "0.1", "--json"]
    command += ["--lifelike"] * lifelike
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            addresses = json.loads(process.stdout.readline())
            assert addresses["source"].startswith("TCPIP::127.0.0.1::") and addresses["thermometer"] is None
            with open_load(addresses["load"], PATIENT_S) as load:
                load.prepare(Setup(3.0, 4.2, 5.0))
                load.drive(-4.0)
                time.sleep(load.settle_s * lifelike)
                reading = load.read()
                assert reading.voltage_v * -reading.current_a == pytest.approx(14.0, abs=0.005)
                remote = RemoteBench(addresses["control"])
                assert remote.truth().load_on
                remote.inject("trip")
                assert "over-current" in load.fault()
        finally:
            process.terminate()
        out, err = process.communicate(timeout=PATIENT_S)
    assert out == "" and "Traceback" not in err
    assert process.returncode == 0 or sys.platform == "win32"


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--load", "rigol"], "rigol-dl3000"),
        (["--cell", "unobtainium"], "unobtainium"),
        (["--ohms", "1"], "--volts"),
        (["--volts", "3", "--soc", "1"], "replaces the cell"),
        (["--volts", "3", "--ohms", "-1"], "resistance"),
        (["--soc", "50"], "from 0 to 1"),
        (["--load", "none", "--source", "none"], "no instrument"),
    ],
)
def test_bad_input_is_refused(cli, arguments, cause):
    answer = cli("emulate", *arguments)
    assert answer.status == 2 and cause in answer.err and not answer.out
