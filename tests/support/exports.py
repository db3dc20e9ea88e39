"""One known log, written the way each tester writes it."""

import datetime
from dataclasses import dataclass

import numpy as np

START = datetime.datetime(2025, 3, 4, 22, 30)


@dataclass(frozen=True)
class Sample:
    """`step_ah` restarts with each step and has no sign; `in_ah` and `out_ah` never restart."""

    number: int
    t: float
    v: float
    i: float
    celsius: float
    step: int
    step_t: float
    step_ah: float
    in_ah: float
    out_ah: float

    @property
    def when(self):
        return START + datetime.timedelta(seconds=self.t)

    def word(self, charge, discharge, rest):
        return charge if self.i > 0 else discharge if self.i < 0 else rest


def known_log(steps=((0, 3), (-1.5, 20), (0, 4), (0.75, 30), (0, 3)), every_s=180.0):
    """A 2 Ah cell of 40 mΩ through steps of (amperes, rows). By default it passes midnight."""
    samples, t, in_ah, out_ah = [], -every_s, 0.0, 0.0
    for step, (amps, rows) in enumerate(steps, 1):
        for row in range(1, rows + 1):
            t += every_s
            moved = amps * every_s / 3600 if samples else 0
            in_ah, out_ah = in_ah + max(moved, 0), out_ah + max(-moved, 0)
            volts = round(4.1 + 0.45 * (in_ah - out_ah) + 0.04 * amps, 4)
            step_t = t if step == 1 else row * every_s
            step_ah = abs(amps) * step_t / 3600
            samples.append(Sample(len(samples) + 1, t, volts, amps, 24 + row / 4, step, step_t, step_ah, in_ah, out_ah))
    return samples


LOG = known_log()


def assert_same(log, samples=LOG, time_within_s=1e-3):
    assert len(log) == len(samples)
    np.testing.assert_allclose(log.time_s - log.time_s[0], [s.t - samples[0].t for s in samples], atol=time_within_s)
    np.testing.assert_allclose(log.voltage_v, [s.v for s in samples], atol=1e-9)
    np.testing.assert_allclose(log.current_a, [s.i for s in samples], atol=1e-9)


def hms(seconds):
    return f"{seconds // 3600:02.0f}:{seconds // 60 % 60:02.0f}:{seconds % 60:06.3f}"


def table(header, line, samples=LOG):
    return "".join(f"{text}\n" for text in [header, *map(line, samples)])


def bdf(samples=LOG):
    return table("Test Time / s,Voltage / V,Current / A", lambda s: f"{s.t:.1f},{s.v:.4f},{s.i:.3f}", samples)


def maccor(time_label, time_text, separator="\t"):
    return "Today's Date\t03/05/2025\nDate of Test:\t03/04/2025\n".replace("\t", separator) + table(
        f"Rec#\tCyc#\tStep\t{time_label}\tAmp-hr\tAmps\tVolts\tState\tES\tDPt Time",
        lambda s: (
            f"{s.number}\t0\t{s.step}\t{time_text(s.t)}\t{s.step_ah:.5f}\t{abs(s.i)}\t{s.v}\t{s.word('C', 'D', 'R')}"
            f"\t1\t{s.when:%m/%d/%Y %I:%M:%S %p}"
        ),
    ).replace("\t", separator)


def neware_nested():
    lines = [
        "Cycle Index,Chg. Cap.(Ah),DChg. Cap.(Ah),Chg. Time",
        ",Step Index,Step Number,Step Type,Step Time,Capacity(Ah),Oneset Volt.(V),End Voltage(V)",
        ",,DataPoint,Time,Total Time,Current(A),Voltage(V),Capacity(Ah)",
        "1,1.125,1.5,01:30:00,1,1,Rest,00:06:00,0,4.1,4.1",
    ]
    for before, s in zip([LOG[0], *LOG], LOG, strict=False):
        if s.step != before.step:
            lines.append(f",{s.step},{s.step},{s.word('CC Chg', 'CC DChg', 'Rest')},01:00:00,1.5,3.9,3.2")
        lines.append(f",,{s.number},{hms(s.step_t)},{hms(s.t)},{s.i},{s.v},{s.step_ah}")
    return "\n".join(lines) + "\n"


def biologic(time_text=lambda s: f"{s.t:.6E}", preamble=True, samples=LOG):
    above = "EC-Lab ASCII FILE\nNb header lines : 6\n\nE range min (V)     0.000     0.000\n\n" if preamble else ""
    return above + table(
        "mode\tNs\ttime/s\tcontrol/mA\tEwe/V\t<I>/mA\t(Q-Qo)/mA.h\t",
        lambda s: f"1\t{s.step}\t{time_text(s)}\t0\t{s.v:.6E}\t{1000 * s.i:.6E}\t{1000 * (s.in_ah - s.out_ah):.6E}",
        samples,
    )


def novonix(samples=LOG, quote=""):
    return '[Summary]\nNovonix HPC data file\n[Protocol]\n{"a":1,"b":2}\n[Data]\n' + table(
        f"{quote}Date and Time,Cycle Number,Run Time (h),Current (A),Potential (V),Temperature (°C),Step Number{quote}",
        lambda s: f"{quote}{s.when},1,{(s.t - samples[0].t) / 3600:.7f},{s.i},{s.v},{s.celsius},{s.step}{quote}",
        samples,
    )


def gamry():
    units = "\t#\ts\tV vs. Ref.\tA\tbits"
    curves = [
        table(
            f"CURVE{number}\tTABLE\t999\n\tPt\tT\tVf\tIm\tOver\n{units}",
            lambda s: f"\t{s.number}\t{s.t:g}\t{s.v:.5E}\t{s.i:.5E}\t.....".replace(".", ",", 2),
            part,
        )
        for number, part in enumerate((LOG[:25], LOG[25:]), 1)
    ]
    settling = "OCVCURVE\tTABLE\t2\n\tPt\tT\tVf\tVm\n\t#\ts\tV vs. Ref.\tV\n\t0\t1\t4,2\t4,2\n\t1\t2\t4,2\t4,2\n"
    return f"EXPLAIN\n{settling}EOC\tQUANT\t4,2\tOpen Circuit (V)\n{''.join(curves)}EXPERIMENTABORTED\tTOGGLE\tT\n"


def zketech(samples=LOG, summary=True):
    ends = [s for s, after in zip(samples, [*samples[1:], None], strict=True) if not after or after.step != s.step]
    steps = "".join(f"*1-{s.step},{s.word('C-CV', 'D-CC', 'Wait')},{s.step_ah:.3f},1.0\n" for s in ends if summary)
    above = f"-----------EB Tester Software-----------\n*Step,Mode,Capacity,Energy\n{steps}"
    return above + table("Time(S),Cur(A),Vol(V)", lambda s: f"{s.t:.0f},{abs(s.i):.2f},{s.v}", samples)


def keithley():
    def line(s):
        volts, amps = f"{s.v:.6E},Volt DC", f"{s.i:.6E},Amp DC"
        reading, value = (amps, volts) if s.i > 0 else (volts, amps)
        return f"{s.number},{reading},5.5,F,{value},2,ON,{s.when:%m/%d/%Y,%H:%M:%S},.250000"

    return "Style,Standard\nAppend Mode,1\nCapacity,100000\nCount,60\n" + table(
        "Index,Reading,Unit,Disp Digits,Math,Value,Unit,Digits,Output,Date,Time,Fractional Seconds", line
    )


def icharger():
    def line(s):
        fields = f"{s.t * 1000:.0f};1;0;{s.i * 100:.0f};24100;{s.v * 1000:.0f};{1000 * (s.in_ah - s.out_ah):.0f};315;0"
        return f"$2;{s.word(1, 2, 4)};{fields};0;0;0;0;0;0;{s.number % 64}" + "\n$2;128;6000;75;0;0;0;0;0;0;23" * (
            s.number % 9 == 0
        )

    return table("@Model:406DUO; Fireware:V2.09; Hardware:V1.00; SN:1\0\n", line)


def powerlab():
    return table(
        "DateTime\tSlaveNum\tCycle\tMode\tSupplyVolts\tSupplyAmps"
        "\tSecTimer\tAvgAmps\tSetAmps\tAhrIN\tAhrOUT\tPackVolts"
        "\tCell1Volts\tCell2Volts\tCell3Volts\t",
        lambda s: (
            f"{s.when:%m/%d/%Y %I:%M:%S %p}\t0\t0\t{s.word(6, 8, 11)}\t15\t1\t{s.step_t}"
            f"\t{s.i}\t2\t{s.in_ah}\t{s.out_ah}"
            f"\t{s.v + 0.03:.3f}\t{s.v - 2:.4f}\t2\t0\t"
        ),
    )


def battery_script(samples, setting):
    def rows(tag, samples):
        return table(
            f"{tag}:,Index,Timestamp,Voc,Vload,ESR", lambda s: f"{tag}:,{s.number},{s.t},4.2,{s.v},0.04", samples
        )

    above = f"SourceMeter Model:,2460\n\n{setting}\nTEST_PARAM.max_discharge_current:,7\n\n"
    return (
        f"{above}{rows('BATT_MODEL_RAW', samples)}BATT_MODEL_RAW.capacity:,1\n\n{rows('BATT_MODEL', samples[::-1] * 2)}"
    )


EXPORTS = {
    "Battery Data Format": bdf(),
    "Battery Data Format/machine names": table(
        "test_time_second,voltage_volt,current_ampere,net_capacity_ampere_hour",
        lambda s: f"{s.t},{s.v},{s.i},{s.in_ah - s.out_ah}",
    ),
    "Arbin/bare": table(
        "Data_Point,Test_Time,DateTime,Step_Index,Cycle_Index,Current,Voltage,Charge_Capacity,Discharge_Capacity",
        lambda s: f"{s.number},{s.t},{1.7e9 + s.t:.0f},,,{s.i},{s.v},{s.in_ah},{s.out_ah}",
    ),
    "Arbin/spaced": table(
        "Data Point,Date Time,Test Time (s),Step Index,Current (A),Voltage (V),dV/dt (V/s),Aux_Voltage_1 (V)",
        lambda s: f"{s.number},\t{s.when:%m/%d/%Y %H:%M:%S},{s.t},{s.step},{s.i},{s.v},,1.0",
    ),
    "Maccor/seconds": maccor("Test (Sec)", str),
    "Maccor/commas": maccor("Test Time (sec)", str, ","),
    "Maccor/minutes": maccor("Test (Min)", lambda t: t / 60),
    "Maccor/bare minutes": maccor("TestTime", lambda t: t / 60),
    "Maccor/bare seconds": maccor("TestTime", str),
    "Maccor/days": maccor("TestTime", lambda t: f"  {(t + 82800) // 86400:.0f}d {hms((t + 82800) % 86400)}"),
    "Neware/flat": table(
        "DataPoint,Step Type,Time,Cumulative Time,Current(µA),Voltage(mV),Capacity(mAh)",
        lambda s: (
            f"{s.number},{s.word('CC Chg', 'CC DChg', 'Rest')},{hms(s.step_t)},{hms(s.t + 82800)},{s.i * 1e6:.0f},"
            f"{s.v * 1000:.1f},{s.step_ah * 1000}"
        ),
    ),
    "Neware/step time only": table(
        "Record Index,Status,Step,Cur(mA),Voltage(V),Relative Time(h:min:s.ms),Absolute Time",
        lambda s: (
            f"{s.number},{s.word('CC_Chg', 'CC_DChg', 'Rest')},{s.step},{s.i * 1000},{s.v},{hms(s.step_t)},{s.when}"
        ),
    ),
    "Neware/nested": neware_nested(),
    "BioLogic": biologic(),
    "BioLogic/decimal commas": biologic().replace(".", ",").replace("mA,h", "mA.h"),
    "BioLogic/no preamble": biologic(preamble=False),
    "BioLogic/absolute times": biologic(lambda s: f"{s.when:%m/%d/%Y %H:%M:%S}.707"),
    "Digatron": "\nMeasurement ID,7\nNominal Voltage, 3.7\nNominal Current, 3\n\0\n"
    + table(
        "Time Stamp,Step,Status,Prog Time,Voltage,Current,Capacity,\n,,,,[V],[A],[Ah],",
        lambda s: (
            f"{s.when},{s.step},{s.word('CHA', 'DCH', 'PAU')},{hms(s.t + 7000)},{s.v},{s.i},{s.in_ah - s.out_ah},"
        ),
    ),
    "BaSyTec/tabs": "~Resultfile from Basytec Battery Test System\n~\n"
    + table(
        "~Time[s]\tDataSet\tLine\tCommand\tU[V]\tI[A]\tAh[Ah]\tState",
        lambda s: (
            f"{s.t}\t{s.number}\t{s.step}\t{s.word('Charge', 'Discharge', 'Pause')}"
            f"\t{s.v}\t{s.i}\t{s.in_ah - s.out_ah}\t1"
        ),
    ),
    "BaSyTec/spaces and hours": "~Resultfile from Basytec Battery Test System\n~Name of Test: a 1 2\n"
    + table(
        "~Time[h] DataSet DateTime Line Command U[V] I[A] T1[°C]",
        lambda s: (
            f"{s.t / 3600} {s.number} {s.when:%d.%m.%Y %H:%M:%S} {s.step} {s.word('Charge', 'Discharge', 'Pause')} "
            f"{s.v} {s.i} {s.celsius}"
        ),
    ),
    "Novonix": novonix(),
    "Novonix/quoted rows": novonix(quote='"'),
    "Landt": "cell model:,,,\ncell id: ,,,\n"
    + table(
        "channel_index,step_index,date_time_iso_string,test_time_s,current_A,voltage_V,step_name",
        lambda s: f"{s.number},{s.step},{s.when},{s.t},{s.i},{s.v},{s.word('charge CC', 'discharge CC', 'rest')},0",
    ),
    "Gamry": gamry(),
    "ZKETECH/mixed": zketech(),
    "Keithley": keithley(),
    "Keithley KickStart": '"\tsmu.source.function","Current"\n"\tsmu.measure.nplc","1"\n\n'
    + table("Item,Time (s),Current (A),Voltage (V)", lambda s: f"{s.number},{s.t},{s.i},{s.v}"),
    "Keithley KickStart/named columns": table(
        "Index,SMU-1 Time (s),SMU-1 Voltage (V),SMU-1 Current (A)", lambda s: f"{s.number},{s.t},{s.v},{s.i}"
    ),
    "Maccor/long fractions": maccor("TestTime", lambda t: f"  0d {hms(t)[:6]}0.00000999999977648"),
    "PowerLab": powerlab(),
    "PowerLab/decimal commas": powerlab().replace(".", ","),
    "plain table/instrument names": table(
        "index;time;dateTime;DL24.Voltage;DL24.Current;DL24.Power",
        lambda s: f"{s.number};{s.t};{s.when};{s.v};{-s.i};{s.v * s.i}",
    ),
    "plain table/labelled values": table(
        "Starting", lambda s: f"Time: {s.t} s, Voltage: {s.v} V, Current: {s.i * 1000} mA"
    ),
}
