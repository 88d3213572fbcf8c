"""Importing results from tables as people keep them."""

from datetime import UTC, datetime, time

import openpyxl
import pytest

from flows import api
from tests.bench.history.stores import rows
from tests.flows.cli.audited import HEAD


def test_the_time_of_day_in_a_column_of_its_own_orders_the_retests(desk):
    desk.case("sep_time")
    trend = desk("trend", "--json").json
    assert (trend["batches"][0]["mean"], trend["yield_fraction"]) == (100.5, 0.5)
    assert desk.statuses() == {"A1": "PASS", "A2": "FAIL"}


@pytest.mark.parametrize(
    ("day", "clock_time"),
    [("01.03.2026", "3:05 PM"), ("2026-03-01 00:00", "15:05:00"), ("46082", "1899-12-30 15:05"),
     (datetime.fromisoformat("2026-03-01"), time(15, 5))],
)  # fmt: skip
def test_a_date_and_a_time_are_joined_however_they_are_written(desk, day, clock_time):
    book = openpyxl.Workbook()
    book.active.append(["Serial", "Lot", "Part", "Date", "Time", "Slope"])
    book.active.append(["A1", "L1", "p", day, clock_time, 120])
    book.save("r.xlsx")
    desk("import", "r.xlsx", "--date-order", "dmy")
    assert rows(desk.store, "SELECT measured_at FROM results") == [
        (datetime(2026, 3, 1, 15, 5, tzinfo=UTC),)
    ]


def test_rows_that_were_stored_without_their_time_of_day_are_not_doubled(desk):
    desk.store.with_name("r.csv").write_text(f"{HEAD}\nA1,L1,p,2026-03-01,80,FAIL")
    desk("import", "r.csv")
    assert desk.case("sep_time").json["added"] == 3


@pytest.mark.parametrize(
    ("headings", "values", "verdict"),
    [("Status,Result", "OK,FAIL", "FAIL"), ("Outcome,Result", "OK,FAIL", None),
     ("Result,Test time", "4.7,45:10", "UNJUDGED"), ("C (F),Capacitance (F)", "5,6", "UNJUDGED")],
)  # fmt: skip
def test_a_column_is_not_taken_for_what_it_may_not_be(desk, headings, values, verdict):
    text = f"Serial,Lot,Part,Date,Slope,{headings}\nA1,L1,p,2026-03-01,2,{values}\n"
    desk.store.with_name("r.csv").write_text(text, encoding="utf-8")
    assert desk("import", "r.csv").code == (0 if verdict else 2)
    if verdict:
        sql = "SELECT verdict, hour(measured_at), c_total_f FROM results"
        assert rows(desk.store, sql) == [(verdict, 0, None)]


def test_a_row_of_units_is_obeyed(desk):
    desk.case("unit_row")
    assert rows(desk.store, "SELECT slope_f_per_ohm, r1_ohm FROM results") == [(120, 0.0301)]


@pytest.mark.parametrize(
    ("headings", "units", "expected"),
    [
        ("Slope (F/mΩ),R1 [mOhm]", "", (2000, 0.03)),
        ("Slope,R1", ",,,,F/ohm,mΩ\n", (2, 0.03)),
        ("Slope,R1 in µΩ", "", (2, 30e-6)),
        ("Slope,R1\uff08mΩ\uff09", "", (2, 0.03)),
        ("Slope,R1", "", (2, None)),
        ("Slope,r1_ohm", ",,,,,(mV)\n", None),
        ("Slope,r1_ohm", ",,,,,(MOHM)\n", None),
        ("Slope,r1_ohm (Ω)", ",,,,,(mΩ)\n", None),
    ],
)
def test_a_unit_is_converted_or_refused_and_never_guessed(desk, headings, units, expected):
    text = f"Serial,Lot,Part,Date,{headings}\n{units}A1,L1,p,2026-03-01,2,30\n"
    desk.store.with_name("r.csv").write_text(text, encoding="utf-8")
    assert desk("import", "r.csv").code == (0 if expected else 2)
    if expected:
        assert rows(desk.store, "SELECT slope_f_per_ohm, r1_ohm FROM results") == [expected]


@pytest.mark.slow
def test_an_import_in_another_zone_is_warned_of_and_the_wrong_one_can_be_voided(desk):
    wrong = desk.case("twice_tz").json["import_id"]
    again = desk.case("twice_tz", "--timezone", "Europe/Berlin")
    assert "they count twice" in again.err
    desk.do("void", wrong)
    assert rows(desk.store, "SELECT hour(measured_at) FROM results") == [(9,)]
    assert desk.case("twice_tz").json["added"] == 1
    assert rows(desk.store, "SELECT count(*) FROM results") == [(2,)]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "columns", "expected"),
    [
        ("result_col", "verdict", [("PASS",), ("FAIL",)]),
        ("noslope", "c_total_f, r1_ohm", [(5.0, 0.03)]),
        ("lot_dec", "batch", [("DEC-26",)]),
    ],
)
def test_an_ordinary_table_is_read(desk, case, columns, expected):
    assert desk.case(case).code == 0
    assert rows(desk.store, f"SELECT {columns} FROM results ORDER BY serial") == expected
    assert desk("report").code == 0


@pytest.mark.slow
def test_an_imported_simulated_pass_is_on_no_real_certificate(desk):
    lines = "A,L1,p,2026-03-01,9,FAIL,\nA,L1,p,2026-03-02,9,PASS,sim\nB,L1,p,2026-03-02,9,PASS,"
    desk.store.with_name("r.csv").write_text(f"{HEAD},rig_kind\n{lines}")
    desk("import", "r.csv")
    assert api.certify("L1", desk.store).serials == ("B",)
