"""One cycle of a 10 F, 50 mΩ cell in the shapes of cyclers' exports. The files are made up."""

from datetime import UTC, datetime, timedelta

import numpy as np
import openpyxl
import pytest

from bench.errors import InputError
from bench.instruments.discharge import read_log
from bench.instruments.readings import Hints

SAMPLE_S = 0.25
STEPS = [(1.0, 76), (0.0, 60), (-1.0, 80), (0.0, 20)]  # Amperes, and samples.
START = datetime(2026, 3, 31, 23, 59, 20, tzinfo=UTC)  # Midnight falls in the discharge.


def hms(seconds):
    return f"{seconds // 3600:02.0f}:{seconds // 60 % 60:02.0f}:{seconds % 60:06.3f}"


def cycle():
    t, net_as = 0.0, 0.0
    for step, (i, count) in enumerate(STEPS, start=1):
        for k in range(1, count + 1):
            t, net_as, ts = t + SAMPLE_S, net_as + i * SAMPLE_S, k * SAMPLE_S
            yield {
                **{"n": round(t / SAMPLE_S), "step": step, "first": k == 1},
                **{"t": t, "min": t / 60, "h": t / 3600, "ms": t * 1e3, "hms": hms(t)},
                **{"ts": ts, "ts_h": ts / 3600, "ts_hms": hms(ts)},
                **{"wall": START + timedelta(seconds=t), "unix": START.timestamp() + t},
                **{"u": 0.6 + net_as / 10 + 0.05 * i, "i": i, "abs": abs(i), "ma": i * 1e3},
                **{"ah": abs(i) * ts / 3600, "mah": abs(i) * ts / 3.6, "net": net_as / 3.6},
                "dq": i * SAMPLE_S / 3.6,
            }


ROWS = list(cycle())
TIME_S, U_V, I_A = (np.array([row[key] for row in ROWS]) for key in "tui")
SHAPES = {
    "BioLogic GCPL": (
        "EC-Lab ASCII FILE\nNb header lines : 9\nNs         0       1       2\n"
        "Is         1.000   0.000   -1.000\nI Range    1 A     1 A     1 A\n"
        "Number of loops : 1\nLoop 0 from point number 0 to 235\n\n"
        "mode\tox/red\tNs changes\tNs\ttime/s\tdq/mA.h\t(Q-Qo)/mA.h\tcontrol/V/mA\tEwe/V\tI Range\t"
        "Q charge/discharge/mA.h\tP/W\tCapacitance charge/µF\tstep time/s\t<I>/mA\tcontrol/V\t"
        "control/mA\tR/Ohm\t\n",
        "1\t0\t0\t{step}\t{t:.9E}\t{dq:.9E}\t{net:.9E}\t{ma:E}\t{u:E}\t41\t{mah:E}\t0\t0\t{ts:E}\t"
        "{ma:E}\t0\t{ma:E}\t2.5",
    ),
    "BioLogic with dates": (
        "BT-Lab ASCII FILE\nNs\ttime/s\tEcell/V\tI/mA\t|I|/A\tCapacity/mA.h\tTemperature/°C\t\n",
        "{step}\t{wall:%m/%d/%Y %H:%M:%S.%f}\t{u:E}\t{ma:E}\t0\t{mah:E}\t21.5",
    ),
    "BioLogic with three electrodes": (
        "time/s\tEwe/V\tEce/V\tEwe-Ece/V\tI/mA\t<I>/mA\n",
        "{t}\t{h}\t-{h}\t{u:.5f}\t{ma}\t{ma}",
    ),
    "Maccor": (
        "Today's Date 04/01/2026  Date of Test:\t03/31/2026\t Filename:\tC:\\a.063\n"
        "Rec#\tCyc#\tStep\tTest (Min)\tStep (Min)\tAmp-hr\tWatt-hr\tAmps\tVolts\tState\tES\t"
        "DPt Time\tACImp/Ohms\tAux Volts\n",
        "{n}\t0\t{step}\t{min:.6f}\t0\t{ah:.8f}\t0\t{abs}\t{u:.5f}\tD\t5\t{wall:%m/%d/%Y %T}\t0\t0",
    ),
    "Maccor without units": (
        "Today's Date ,01-Apr-26\nDate of Test:,31-Mar-26 11:59:20 PM\n"
        "Rec,Cycle C,Step,Test Time (sec),Step Time (sec),Cap. [Ah],Current,Voltage,DPT Time\n",
        "{n},1,{step},{t},{ts},{ah:.4f},{i},{u:.4f},{wall:%d-%b-%y %I:%M:%S %p}",
    ),
    "Arbin": (
        "Data Point,Date Time,Test Time (s),Step Time (s),Step Index,Current (A),Voltage (V),"
        "Capacity (Ah),mAh/g,ACR (Ohm),dV/dt (V/s),dQ/dV (Ah/V),Aux_Temperature_1 (C)\n",
        '{n},"\t{wall:%m/%d/%Y %T.%f}",{t},{ts},{step},{i},{u:.5f},{ah},0,,1E-05,,24.6',
    ),
    "Basytec": (
        "~Resultfile from Basytec Battery Test System\n~Start of Test: 31.03.2026 23:59:20\n~\n"
        "~Time[h]\tDataSet\tt-Step[h]\tt-Set[h]\tCommand\tU[V]\tI[A]\tAh[Ah]\tAh-Step\tT1[°C]\n",
        "{h}\t{n}\t{ts_h}\t{h}\tPause\t{u:.5f}\t{i}\t{ah}\t{ah}\t25.4",
    ),
    "Novonix": (
        "[Summary]\nNovonix\nCapacity (Ah): 5\n[End Summary]\n[Data]\nDate and Time,Step Type,"
        "Run Time (h),Step Time (h),Current (A),Potential (V),Capacity (Ah),dIdt (A/h)\n",
        "{wall:%F %T},7,{h:.9f},{ts_h:.9f},{i},{u:.5f},{ah:.8f},0.0",
    ),
    "PEC": (
        "Test:,25\nParameter values:,64000,1.161,500\nStart Time:,03/31/2026 23:59:20\n"
        "Test,Cell,Rack,Step,Total Time (Hours in hh:mm:ss.xxx),Step Time (Seconds),Real Time,"
        "Position Start Time,Voltage (V),Current (A),Charge Capacity (mAh),50% DoD (mV),\n",
        "25,1,ACT4,{step},{hms},{ts},{wall:%m/%d/%Y %T},03/31/2026 23:59:20,{u:.5f},{i},{mah},,",
    ),
    "Digatron": (
        "Battery Name,cell\nProgram,iec\n\nTime Stamp,Step,Status,Prog Time,Step Time,Cycle,"
        "Voltage,Current,Temperature,Capacity,\n,,,,,,[V],[A],[C],[Ah],\n",
        "{wall:%m/%d/%Y %I:%M:%S %p},{step},DCH,{hms},{ts_hms},0,{u:.5f},{i},23.9,{ah:.5f},",
    ),
    "Digatron with units joined": (
        "Step,Status,Timestamp,Program Duration#s,Step Duration#s,Voltage#V,Current#A,AhAccu#Ah\n",
        "{step},DCH,{wall:%F %T}+00:00,{t},{ts},{u:.5f},{i},{ah}",
    ),
    "Landt": (
        "Record\tStep-Index\tStepTime/Sec\tTestTime/Sec\tVoltage/V\tCurrent/mA\tCapacity/mAh\n",
        "{n}\t{step}\t{ts}\t{t}\t{u:.5f}\t{ma}\t{mah:.4f}",
    ),
    "Neware by step": (
        "Record Index,Status,Cur(mA),Voltage(V),CapaCity(mAh),Relative Time(h:min:s.ms),"
        "Absolute Time\n",
        "{n},CC_DChg,{ma},{u:.4f},{mah:.3f},{ts_hms},{wall:%F %T}",
    ),
    "Gamry": (
        "EXPLAIN\nOCVCURVE\tTABLE\t999\n\tPt\tT\tVf\tVm\n\t#\ts\tV vs. Ref.\tV\n"
        + "".join(f"\t{n}\t{n / 2}\t0.6\t0.6\n" for n in range(999))
        + "CURVE\tTABLE\n\tPt\tT\tVf\tIm\tVu\tPwr\tSig\tTemp\tIERange\tOver\n"
        "\t#\ts\tV\tA\tV\tW\tV\tdeg C\t#\tbits\n",
        "\t{n}\t{t}\t{u:E}\t{i:E}\t0\t0\t1.99\t-327.6\t10\t......a",
    ),
    "Autolab NOVA": (
        "Time (s);WE(1).Potential (V);Corrected time (s);Index;WE(1).Current (A)\n",
        "{t};{u:.5f};{ts};{n};{i}",
    ),
    "a logger with a clock last": (
        "No;U (V);I (A);T (°C);Uhr\n",
        "{n};{u:.4f};{i};21.5;{wall:%T.%f}",
    ),
    "settings as wide as the table": (
        "Run\tt (s)\tU (V)\tI (A)\nRange\t10 s\t10 V\t10 A\nBias\t1 s\t0 V\t0 A\n",
        "{step}\t{t}\t{u:.4f}\t{i}",
    ),
}


@pytest.fixture
def log_of(tmp_path):
    def read(head, row, rows=ROWS, hints=()):
        path = tmp_path / "log.txt"
        lines = (row(each) if callable(row) else row.format(**each) for each in rows)
        path.write_text(head + "\n".join(lines) + "\n", encoding="utf-8")
        return read_log(path, Hints(hints))

    return read


def causes(log):
    return [flag.cause for flag in log.flags]


def assert_is_the_cycle(log):
    np.testing.assert_allclose(log.time_s - log.time_s[0], TIME_S - TIME_S[0], atol=1e-3)
    np.testing.assert_allclose(log.u_v, U_V, atol=1e-4)
    return causes(log)


@pytest.mark.parametrize("shape", SHAPES)
def test_an_export_is_read_with_no_option_and_no_flag(log_of, shape):
    log = log_of(*SHAPES[shape])
    assert not assert_is_the_cycle(log)
    np.testing.assert_allclose(abs(log.i_a), abs(I_A))


@pytest.mark.parametrize("tiers", [2, 3])
@pytest.mark.parametrize("separator", ",\t")
def test_rows_of_cycles_and_steps_are_not_records(log_of, tiers, separator):
    def row(each):
        cycle = "1,0.005,0.006,1,1,CC Chg,00:00:19\n" if each["n"] == 1 and tiers == 3 else ""
        step = ",{step},{step},00:00:19,2.5,2.5\n" if each["first"] else ""
        record = ",,{n},{ts_hms},{i},{u:.4f}"
        return (cycle + step + record).format(**each).replace(",", separator)

    heads = ["Cycle,Chg(Ah),DChg(Ah)\n", ",Step,Number,Step Time,Start(V),End(V)\n"]
    head = "".join([*heads, ",,Record ID,Time(h:min:s.ms),Current(A),Voltage(V)\n"][-tiers:])
    assert not assert_is_the_cycle(log_of(head.replace(",", separator), row))


@pytest.mark.parametrize(
    ("head", "row"),
    [('"t/s;U/V"\n', '"{t};{u:.4f}"'), ('"""t/s"",""U/V"""\n', '"{t},{u:.4f}";;')],
)
def test_rows_that_are_quoted_whole_are_split(log_of, head, row):
    assert not assert_is_the_cycle(log_of(head, row))


def test_a_control_byte_in_a_number_is_a_fault(log_of):
    rows = [row | {"u": "1.\0\0"} if row["n"] == 170 else row for row in ROWS]
    with pytest.raises(InputError, match=r"line 171: '1\.\?\?' in 'U' is not a number"):
        log_of("t,U\n", "{t},{u}", rows)


@pytest.mark.parametrize("rival", ["Cap", "Cell", "Cap (F)", "E (Wh)", "Aux (V)"])
def test_the_voltage_is_not_taken_from_a_lookalike(log_of, rival):
    row = "{t},{step},{u:.4f}" if rival == "Cell" else "{t},{mah},{u:.4f}"
    assert_is_the_cycle(log_of(f"Time,{rival},Voltage\n", row))


@pytest.mark.parametrize("unit", ["ms", "t", "min", "h"])
@pytest.mark.parametrize(
    ("heading", "cell"),
    [
        ("Date", "{wall:%d.%m.%Y %T}"),
        ("DateTime", "{unix:.0f}"),
        ("Step time (s)", "{ts}"),
        ("Q (mAh)", "{net:.2f}"),
    ],
)
def test_a_bare_time_gets_its_unit_from_any_other_column(log_of, unit, heading, cell):
    log = log_of(f"Time,U (V),I (A),{heading}\n", f"{{{unit}}},{{u:.4f}},{{i}},{cell}")
    assert assert_is_the_cycle(log) == ([] if unit == "t" else ["time_unit_inferred"])


def test_a_bare_time_in_no_known_unit_is_refused(log_of):
    with pytest.raises(InputError, match=r"by 'Date' it counts in steps of 0\.25 s.*--columns"):
        log_of("Time,U,Date\n", "{n},{u:.4f},{wall:%F %T}")


@pytest.mark.parametrize(
    ("head", "row"),
    [
        ("Time (s),U,Date\n", "{min},{u:.4f},{wall:%F %T}"),
        ("Time (s),U,Date\n", lambda r: f"{0.9 * r['t']},{r['u']:.4f},{r['wall']:%F %T}"),
        ("Time (s),U,I (A),Q (mAh)\n", "{t},{u:.4f},{ma},{mah}"),
    ],
    ids=["minutes", "a slow clock", "milliamperes"],
)
def test_a_unit_that_another_column_contradicts_is_flagged(log_of, head, row):
    assert causes(log_of(head, row)) == ["time_in_doubt"]


@pytest.mark.parametrize("heading", ["Time", "Time(h:min:s.ms)"])
def test_a_bare_time_too_short_for_seconds_is_flagged(log_of, heading):
    assert causes(log_of(f"{heading},U\n", "{h},{u:.4f}")) == ["time_in_doubt"]


def test_a_pause_does_not_set_the_clocks_at_odds(log_of):
    rows = [row | {"wall": row["wall"] + timedelta(hours=row["n"] > 100)} for row in ROWS]
    assert not assert_is_the_cycle(log_of("Time,U,Date\n", "{t},{u:.4f},{wall:%F %T}", rows))


def test_columns_that_the_user_names_are_believed(log_of):
    log = log_of("Time (s),U,Date\n", "{min},{u:.4f},{wall:%F %T}", hints=("time/min", "cell"))
    assert not assert_is_the_cycle(log)


@pytest.mark.parametrize("stray", [{137: 0}, {77: 0, 137: 0, 138: 0}, {170: 9999}, {170: 30}])
def test_a_stray_stamp_is_not_a_restart(log_of, stray):
    rows = [row | {"t": stray.get(row["n"], row["t"])} for row in ROWS]
    assert assert_is_the_cycle(log_of("t/s,U\n", "{t},{u:.4f}", rows)) == ["time_mended"]


def test_a_clock_that_falls_back_but_not_to_zero_is_flagged(log_of):
    rows = [row | {"wall": row["wall"] + timedelta(hours=1)} for row in ROWS]
    assert causes(log_of("Time,U\n", "{wall:%I:%M:%S.%f},{u:.4f}", rows)) == ["time_in_doubt"]


@pytest.mark.parametrize(
    ("head", "row"),
    [
        ("t/s,U,Current\n", "{t},{u:.4f},{ma}"),
        ("t/s,U,Current,Q/mAh\n", "{t},{u:.4f},{ma},{mah}"),
        ("t/s,U,Current range (A)\n", "{t},{u:.4f},10"),
    ],
)
def test_a_current_that_may_not_be_in_amperes_is_left_to_the_user(log_of, head, row):
    assert log_of(head, row).i_a is None


def test_reversed_leads_are_put_right_aloud(log_of):
    assert assert_is_the_cycle(log_of("t,U,I/A\n", "{t},-{u:.4f},{i}")) == ["sign_turned"]


def test_a_glitch_does_not_turn_the_voltage(log_of):
    log = log_of("t,U\n", "{t},{u}", [*ROWS, {"t": 60, "u": -999}])
    assert (log.u_v[0], causes(log)) == (U_V[0], [])


@pytest.mark.parametrize(
    ("charge_a", "discharge_a", "problem"),
    [
        ([1, 1], [-1, 1], "flows the wrong way"),
        ([1, 1], [-1, -0.001], "far too small"),
        ([-1, -1], [1, 1], None),
        ([1, 1], [1, 1], None),
        ([0, 0], [-1, -1], None),
    ],
)
def test_the_current_must_go_with_the_voltage(log_of, charge_a, discharge_a, problem):
    rows = [
        row | {"t": row["t"] + 60 * k, "i": {1: charge_a[k], 3: discharge_a[k]}.get(row["step"], 0)}
        for k in range(2)
        for row in ROWS
    ]
    flags = log_of("t,U,I/A\n", "{t},{u:.4f},{i}", rows).flags
    assert [flag.cause for flag in flags] == ["current_contradicts"] * bool(problem)
    assert all(problem in flag.message for flag in flags)


def test_a_current_that_is_only_noise_is_flagged(log_of):
    noise_a = np.random.default_rng(0).normal(1e-4, 1e-3, len(ROWS))
    rows = [row | {"i": i_a} for row, i_a in zip(ROWS, noise_a, strict=True)]
    assert causes(log_of("t,U,I/A\n", "{t},{u:.4f},{i}", rows)) == ["current_contradicts"]


def test_a_test_that_goes_on_in_another_sheet_is_flagged(tmp_path):
    book = openpyxl.Workbook()
    for sheet, rows in ((book.active, ROWS), (book.create_sheet("More"), ROWS[:50])):
        for cells in (["Time (s)", "U (V)"], *([row["t"], row["u"]] for row in rows)):
            sheet.append(cells)
    book.save(tmp_path / "log.xlsx")
    assert assert_is_the_cycle(read_log(tmp_path / "log.xlsx")) == ["table_skipped"]


def test_real_logs_of_a_lot_raise_no_flag(samples):
    logs = [read_log(path) for path in (samples / "lot").glob("C_*.csv")]
    assert logs
    assert not any(log.flags for log in logs)
