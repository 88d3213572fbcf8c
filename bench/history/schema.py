"""Format 1: the columns of each dataset. A change to any of them is a new format; a new dataset
is not.

A kind is the name of a plain type, `[kind]` for a list, `(kind,)` for a map from text, or a
dict for a struct. They are not Arrow types, so that a query need not load Arrow.
"""

from typing import TypeAlias

Kind: TypeAlias = "str | list[Kind] | tuple[Kind] | dict[str, Kind]"
Columns: TypeAlias = dict[str, Kind]

FORMAT = 1
TEXT, REAL, INTEGER, FLAG, TIME = "VARCHAR", "DOUBLE", "BIGINT", "BOOLEAN", "TIMESTAMPTZ"


def _all(kind: Kind, names: str) -> Columns:
    return dict.fromkeys(names.split(), kind)


FIGURES = _all(
    REAL,
    """slope_f_per_ohm u_slope_f_per_ohm slope_ref_f_per_ohm u_slope_ref_f_per_ohm intercept_f
    reference_loop_ohm c_total_f u_c_total_f r1_ohm u_r1_ohm loop_ohm u_loop_ohm rig_time_s
    temperature_c self_discharge_v_per_s u_self_discharge_v_per_s capacitance_per_v""",
)
POINT = _all(REAL, "tau_s c_f r_ohm q_c i2_a2s u0_v u1_v loop_ohm u_c_f u_r_ohm")
FINDING: Columns = {"cause": TEXT, "message": TEXT, "slot": INTEGER}
LIMIT: Columns = {"figure": TEXT, "min": REAL, "max": REAL}
SCALE: Columns = {
    "volts_per_count": REAL,
    "amps_per_count": [REAL],
    "u_ratio": [REAL],
    "u_voltage": REAL,
}
STATION: Columns = {
    **_all(TEXT, "rig rig_kind board_id firmware calibration_id"),
    "calibration_expires_at": TIME,
    "scale": SCALE,
}
SUMS = _all(INTEGER, "i u ii ui")
READING = _all(INTEGER, "n i u ii uu clipped")
WINDOW: Columns = {
    **_all(INTEGER, "start stride"),
    **_all([INTEGER], "i u"),
    **_all(SUMS, "before after"),
}
PULSE: Columns = {
    "role": TEXT,
    "taus_s": [REAL],
    **_all(INTEGER, "sample_rate_hz current_range gate_on gate_off clipped overruns"),
    **_all(READING, "voltage_zero rest"),
    # Both edges and each τ. Any other is for the hum, and the first release cannot recompute it.
    "windows": [WINDOW],
}
CHECKED_POINT = _all(REAL, "tau_s c_f twin_c_f band_c_f r_ohm twin_r_ohm band_r_ohm")
LOAD: Columns = {
    "slot": INTEGER,
    "load": TEXT,
    "passed": FLAG,
    "current_range": INTEGER,
    **_all(REAL, "c_residual r_residual loop_ohm"),
    "points": [CHECKED_POINT],
    "pulse_count": INTEGER,
}
CELL_KEY: Columns = {"run_id": TEXT, "serial": TEXT, "revision": INTEGER}
CELL: Columns = {
    **_all(TEXT, "serial batch part rig"),
    "slot": INTEGER,
    "measured_at": TIME,
    "verdict": TEXT,
    "reasons": [TEXT],
    **FIGURES,
    "method": TEXT,  # stepped, single, capture, eis, discharge or import
    "mode": TEXT,  # The sweep's own.
    "tau_grid": TEXT,  # The planned `taus_s` as text, to group by.
    "taus_s": [REAL],
    **_all(REAL, "window_from_s window_to_s"),  # The τ range of the fit.
    "limits": [LIMIT],
    "flags": [FINDING],
    "fault": FINDING,  # Why nothing was measured.
    "figures": (REAL,),  # Those with no column, their uncertainties, and the conditions.
    "extra": (TEXT,),  # The batch file's other columns, a grade, and where a record is kept.
    **STATION,
    **_all(TEXT, "software operator"),
    **CELL_KEY,
}
WRITE: Columns = {"stored_at": TIME, "write_id": TEXT}

RECEIPTS = "receipts"

DATASETS: dict[str, Columns] = {
    "actions": {  # A row for each subject of an action.
        **_all(TEXT, "action_id kind"),
        "acted_at": TIME,
        **_all(TEXT, "operator reason part batch serial run_id"),
        "revision": INTEGER,
        "refers_to": TEXT,
        **_all((TEXT,), "files details"),
        **_all(TEXT, "host software"),
        **WRITE,
    },
    "runs": {
        **_all(TEXT, "run_id kind"),
        "started_at": TIME,
        **_all(TEXT, "software operator host rig part git_commit inputs_digest"),
        "inputs": (TEXT,),
        **WRITE,
    },
    "verifications": {
        **_all(TEXT, "verification_id run_id stage"),
        "checked_at": TIME,
        "passed": FLAG,
        **STATION,
        **_all([FINDING], "findings notes"),
        "loads": [LOAD],
        "pulses": [[PULSE]],  # Those of each load: a column apart, which few queries need read.
        **WRITE,
    },
    "points": {**CELL_KEY, "point": INTEGER, **POINT, **WRITE},
    "evidence": {  # A row has the `write_id` of its result.
        **CELL_KEY,
        "checks": [TEXT],
        "doubt": TEXT,
        **_all([REAL], "c_error r_error"),
        "loop_ohm": REAL,
        "guard_bands": [{"figure": TEXT, "below": REAL, "above": REAL}],
        **WRITE,
    },
    "results": {**CELL, "points_id": TEXT, **WRITE},
    "measurements": {**CELL, "points": [POINT], "pulses": [PULSE], **WRITE},
    "metrics": {
        "run_id": TEXT,
        "measured_at": TIME,
        **_all(TEXT, "test name"),
        "value": REAL,
        "passed": FLAG,
        **STATION,
        **_all(TEXT, "software git_commit"),
        **WRITE,
    },
    "endings": {"run_id": TEXT, **WRITE},
    RECEIPTS: WRITE,
}
"""In the order in which they are copied, so that a row never arrives before what it rests on.

A row of each, and its key:

- `measurements`: a cell as measured, PENDING until it has a result; `CELL_KEY`
- `results`: a final verdict with its figures; `CELL_KEY`
- `points`: a τ of the result whose `points_id` is its `write_id`; that, `serial revision point`
- `evidence`: what vouches for a result; `write_id serial revision`
- `verifications`: a reference check, with its loads and their raw pulses; `verification_id`
- `runs`, `endings`: a run's start, with the text of its input files, and its end; `run_id`
- `metrics`: a figure from a HIL test; `run_id test name measured_at value`
- `actions`: one subject of an action, in the month of the action; `action_id` and the subject
- `receipts`: a write that the store must hold; `write_id`

The first release passes over `evidence`, `actions` and `receipts`.
"""
