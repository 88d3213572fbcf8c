"""Grades and serial patterns of a part, wherever its cells are judged."""

import csv

import pytest

from bench.errors import InputError
from bench.history.store import Store
from bench.specs.part import read_part
from flows import api
from tests.nights import drop, night, settings_of
from tests.processes import quick

GRADES = {
    "large": {"c_total_f": {"min": 0.205}, "r_at_30ms_ohm": {"max": 0.1}},
    "small": {"c_total_f": {"max": 0.195}},
}


@pytest.fixture
def lab(lab):
    """Cells of 0.19, 0.2 and 0.21 F, which pass, and one of 0.3 F, which does not."""
    lab = quick(lab)
    for slot, half_f in ((3, 0.095), (4, 0.1), (5, 0.105), (6, 0.15)):
        lab.with_cell(slot, f"R1 p a 0.03\nC1 a n {half_f}\nR2 a b 0.05\nC2 b n {half_f}")
    return lab.with_batch(3, 4, 5, 6).part_with(grades=GRADES)


def stored(lab, view="results"):
    found = api.query(f"SELECT extra['grade'] AS g FROM {view} ORDER BY revision, slot", lab.store)
    return found.g.fillna("").tolist()


@pytest.mark.slow
def test_a_pass_gets_the_first_grade_that_holds_it_and_keeps_its_ranges(lab, capbench):
    done = capbench(*lab.qa_arguments, "--json").json
    assert [cell["grade"] for cell in done["cells"]] == ["small", None, "large", None]
    assert (
        api.query("SELECT serial FROM results WHERE grade = 'large'", lab.store).serial[0] == "c5"
    )
    cell = Store(lab.store).load_run(done["run_id"]).cells[0]
    assert (cell.grades, cell.extra) == (read_part(lab.part).grades, {})
    assert "Grade large" in (lab.store / "reports" / f"{done['run_id']}.html").read_text("utf-8")
    assert "PASS      small" in capbench(*lab.qa_arguments, "--resume").out

    shown = capbench("cell", "c3", "--store", lab.store).out
    assert ["Grade", "small"] in [line.split() for line in shown.splitlines()]

    assert api.recompute(done["run_id"], lab.store) == []
    lab.part_with(grades={"other": {}}, limits={"c_total_f": {"min": 0.195}})
    api.recompute(done["run_id"], lab.store, part=lab.part)
    assert stored(lab, "revisions") == ["small", "", "large", "", "", "other", "large", ""]
    api.recompute(done["run_id"], lab.store, part=lab.part_with(grades=None).part)
    assert stored(lab) == [""] * 4


@pytest.mark.slow
def test_a_cell_that_no_check_vouches_for_has_no_grade(lab):
    lab.with_batch(3).with_faults(current_gain_error=0.08).qa()
    assert stored(lab) == [""]


@pytest.mark.slow
def test_a_night_lists_the_grades(lab):
    drop(lab, "serial,slot\na,3\nb,4\n")
    night(settings_of(lab))
    with next(lab.folder.glob("inbox/done/*/*.verdicts.csv")).open(encoding="utf-8-sig") as file:
        assert [row["grade"] for row in csv.DictReader(file)] == ["small", ""]


@pytest.mark.slow
def test_a_batch_keeps_a_grade_column_of_its_own(lab):
    lab.batch.write_text("serial,slot,Grade,grade_ranges\na,3,X,7\n", encoding="utf-8")
    with pytest.raises(InputError, match="has a column Grade of its own"):
        lab.qa()
    graded = read_part(lab.part)
    record = lab.part_with(grades=None).qa().record
    assert (record.cells[0].grade, record.cells[0].extra) == (
        None,
        {"Grade": "X", "grade_ranges": "7"},
    )
    with pytest.raises(InputError, match="has a column Grade of its own"):
        api.recompute(record.run.run_id, lab.store, part=graded)


@pytest.mark.parametrize(
    ("changes", "problem"),
    [
        (
            {"grades": {"small": {"c_totl_f": {"max": 1}}}},
            "grades.small.c_totl_f: .*mean c_total_f",
        ),
        ({"grades": {"small": {"esr_ohm": {"max": 1}}}}, 'only with sweep.load = "current"'),
        ({"grades": {"small": {"c_at_9s_f": {"max": 1}}}}, "the sweep has only τ from"),
        ({"grades": {"small": {"c_total_f": {"min": 1}}}}, "min should be below max"),
        ({"grades": {"large": {"c_total_f": None, "r_at_30ms_ohm": None}}}, "put it last"),
        ({"serial_pattern": "[0-9"}, "serial_pattern: should be a regular expression"),
        ({"serial_pattern": "C[345]"}, r"batch.csv line 5: serial c6 does not fit C\[345\]"),
    ],
)
def test_what_cannot_be_meant_is_refused_before_anything_is_measured(lab, changes, problem):
    with pytest.raises(InputError, match=problem):
        lab.part_with(**changes).qa()
    assert not lab.store.exists()
