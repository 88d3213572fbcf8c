"""Made-up files in the shapes of real ones that were once misread or refused."""

import pytest

CELL = {"c_f": 10, "esr_ohm": 0.05}
BENT = {"c_f": 26.46, "esr_ohm": 0.025}
SPECTRUM = {"c_total_f": 9.9993, "r1_ohm": 0.05}
OF_READING = {"lines_skipped", "rows_skipped", "table_skipped", "columns_inferred"}
OF_READING |= {"time_unit_inferred", "time_mended", "time_in_doubt"}
OF_READING |= {"sign_turned", "current_contradicts", "columns_disagree"}


@pytest.mark.parametrize(
    ("command", "figures", "flags"),
    [
        ("discharge biologic_ns_cycles.mpt --rated-v 2.5", CELL, []),
        ("discharge control_biologic_without_ns.mpt --rated-v 2.5", CELL, []),
        ("discharge biologic_settings_as_headings.mpt --rated-v 2.5", CELL, []),
        ("discharge maccor_minutes_without_unit.txt --rated-v 2.5", CELL, ["time_unit_inferred"]),
        ("discharge maccor_cap_column.txt --rated-v 2.5", CELL, ["time_unit_inferred"]),
        ("discharge maccor_long_fraction.txt --rated-v 2.5", CELL, []),
        ("discharge maccor_control_byte.txt --rated-v 2.5", CELL, []),
        ("discharge time_zero_at_step_start.csv --rated-v 2.5", CELL, ["time_mended"]),
        ("discharge neware_three_tier.csv --rated-v 2.5", CELL, []),
        ("discharge whole_rows_quoted.csv --rated-v 2.5", CELL, []),
        ("discharge arbin_no_units.csv --rated-v 2.5", CELL, []),
        ("discharge bipolar_window.csv --rated-v 0.5", {"c_f": 0.002}, []),
        ("discharge esr_low_current.csv --rated-v 3 --current 0.3", BENT, []),
        ("discharge control_esr_high_current.csv --rated-v 3 --current 3", BENT, []),
        ("discharge gcd_no_hold.csv --rated-v 2.5", {"c_f": 10}, []),
        ("eis eis_negative_first_point.csv", {"r1_ohm": 0.05}, []),
        ("eis biologic_modulobat_r_column.mpt", SPECTRUM, []),
        ("eis autolab_fra.dfr", SPECTRUM, []),
    ],
    ids=lambda value: value.split()[1] if isinstance(value, str) else "",
)
def test_the_file_gives_the_cell_that_it_was_made_from(capbench, data, command, figures, flags):
    verb, name, *options = command.split()
    outcome = capbench(verb, data / "files" / name, *options, "--json")
    assert outcome.code == 0, outcome.err
    found = outcome.json
    assert {name: found[name] for name in figures} == pytest.approx(figures, rel=0.01)
    assert [flag["cause"] for flag in found["flags"] if flag["cause"] in OF_READING] == flags


def test_inspect_shows_the_clock_that_is_used_and_its_unit(capbench, data):
    found = capbench("inspect", data / "files" / "maccor_minutes_without_unit.txt", "--json").json
    assert (found["time_column"], found["sample_s"]) == (3, pytest.approx(0.5, rel=1e-3))
    assert "'TestTime' was read in minutes" in found["flags"][0]["message"]


def test_a_charge_is_not_taken_for_a_hold(capbench, data):
    found = capbench("discharge", data / "files/gcd_no_hold.csv", "--rated-v", 2.5, "--json").json
    assert (found["esr_ohm"], found["flags"][-1]["cause"]) == (None, "no_esr")
