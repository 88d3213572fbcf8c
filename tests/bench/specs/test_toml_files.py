import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from bench.errors import InputError
from bench.specs.part import read_part
from bench.specs.rig import read_rig
from drivers.physics.settings import read_settings
from tests.lab import DATA, ngspice_table

READERS = {"part": read_part, "rig": lambda path: (read_rig(path), read_settings(path))}


def example(name):
    return (DATA / "examples" / f"{name}.toml").read_text(encoding="utf-8")


def test_the_example_part_has_ngspices_grid_and_judges_the_restated_slope():
    part = read_part(DATA / "examples/part.toml")
    assert part.spec.sweep.taus_s == tuple(ngspice_table("cell5f")["tau_s"])
    assert [limit.figure for limit in part.limits] == ["slope_ref_f_per_ohm", "c_total_f", "r1_ohm"]
    assert part.spec.sweep.mode == "stepped"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_saved_on_windows_reads_the_same(lab, encoding):
    lab.part.write_bytes(f"# 5 µF\n{example('part')}".replace("\n", "\r\n").encode(encoding))
    assert read_part(lab.part).spec == read_part(DATA / "examples/part.toml").spec


def test_a_name_in_a_code_page_that_cannot_be_told_is_refused_but_a_remark_is_not(lab):
    lab.part.write_bytes(f"# 电容器\n{example('part')}".encode("gbk"))
    assert read_part(lab.part).spec.name == "cell-5f"
    lab.part.write_bytes(example("part").replace("cell-5f", "电容器").encode("gbk"))
    with pytest.raises(InputError, match=r"line 1: .*UTF-8"):
        read_part(lab.part)


@pytest.mark.parametrize(
    ("name", "old", "new", "words"),
    [
        (
            "part",
            "c_total_f",
            "c_totl_f",
            "line 12: limits.c_totl_f: unknown key; did you mean c_to",
        ),
        ("part", "[limits]", "[limit]", "line 10: limit: unknown key; did you mean limits?"),
        ("part", "{ max = 0.045 }", "{ maximum = 0.045 }", "line 13: limits.r1_ohm.maximum"),
        ("part", "{ max = 0.045 }", "{ max = nan }", "finite"),
        ("part", "{ max = 0.045 }", "0.045", "should be a table, such as { min = … }"),
        ("part", "{ max = 0.045 }", "{}", "should have min, max or both"),
        ("part", "min = 100", "min = 150", "min should be below max"),
        ("part", "u0_v = 2.5", "u0_v = 2,5", "line 6: cannot read `u0_v = 2,5`; write decimals"),
        ("part", "u0_v = 2.5", "u0_v = 2.8", "line 6: sweep.u0_v: 2.8 V is above rated_v"),
        ("part", "u0_v = 2.5", "u0_v = true", "should be a number"),
        ("part", "u0_v = 2.5", "", "sweep.u0_v: this key is missing"),
        ("part", "from = 0.01", "from = 0.0001", "line 7: sweep.tau_s.from"),
        ("part", "from = 0.01", "from = 100", "tau_s should rise"),
        ("part", "points = 13", "points = 1000000000", "200"),
        ("part", "r1_ohm", "self_discharge_v_per_s", "nothing measures this"),
        (
            "part",
            "r1_ohm",
            "esr_ohm",
            'limits.esr_ohm: this is measured only with sweep.load = "cu',
        ),
        (
            "part",
            "u0_v = 2.5",
            "u0_v = 2.5\ncurrent_a = 1",
            'current_a is only for load = "current"',
        ),
        ("part", "reference_loop_ohm = 0.02", 'load = "current"', "should have current_a"),
        ("part", "reference_loop_ohm = 0.02", 'load = "current"\ncurrent_a = 99', "above max_curr"),
        (
            "part",
            "reference_loop_ohm = 0.02",
            'load="current"\ncurrent_a=1\nr1_rule="x"',
            "sqrt:0.25",
        ),
        ("rig", "shunt_ohm = 0.01", "shunt_ohm = 0", "line 3: shunt_ohm: should be greater than 0"),
        ("rig", '1 = "ref_single.cir"', '1 = "lost.cir"', "line 8: references.1: there is no file"),
        ("rig", '1 = "ref_single.cir"', '33 = "ref_single.cir"', "line 8: references.33"),
        ("rig", "seed = 1", "sed = 1", "line 13: sim.sed: unknown key; did you mean seed?"),
        ("rig", "seed = 1", "faults.welded = true", "did you mean welded_short?"),
    ],
)
def test_a_mistake_is_named_with_its_line_and_its_cure(lab, name, old, new, words):
    path = getattr(lab, name)
    path.write_text(example(name).replace(old, new, 1), encoding="utf-8")
    with pytest.raises(InputError) as error:
        READERS[name](path)
    assert words in str(error.value)
    assert str(error.value).startswith(str(path))


@settings(max_examples=300, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    name=st.sampled_from(["part", "rig"]),
    at=st.integers(0, 500),
    cut=st.integers(0, 12),
    text=st.sampled_from(["[", "{}", "-", "1e999", '"', "[[a]]", "\n", "0", "\x00", "=", ".", ""]),
)
def test_a_damaged_file_is_read_or_refused_and_never_crashes(lab, name, at, cut, text):
    path, source = getattr(lab, name), example(name)
    path.write_text(source[:at] + text + source[at + cut :], encoding="utf-8")
    try:
        outcome = READERS[name](path)
    except InputError as error:
        outcome = str(error).startswith(str(lab.folder)) and "\n" not in str(error)
    assert outcome
