import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

import capbench
from flows import api

DESIGNED = "twin sweep verify calibrate qa recompute analyze eis discharge query trend"


def test_import_capbench_gives_all_of_flows_api():
    assert {*DESIGNED.split()} <= {*capbench.__all__} == {*api.__all__} == {*dir(capbench)}
    assert all(getattr(capbench, name) is getattr(api, name) for name in api.__all__)
    assert not hasattr(capbench, "start_qa")


@pytest.mark.slow
def test_objects_do_in_place_of_paths_even_once_their_files_are_gone(lab):
    lab.with_batch(3).rig_with(slots=3)
    batch, part = capbench.read_batch(lab.batch), capbench.read_part(lab.part)
    rig, store = capbench.read_rig(lab.rig), capbench.Store(lab.store)
    circuit = capbench.read_circuit(lab.folder / "good_a.cir")
    lab.batch.unlink(), lab.part.unlink()

    calibration = capbench.calibrate(rig)
    assert capbench.verify(rig, store).station.calibration_id == calibration.calibration_id
    run_id = capbench.qa(batch, rig, part, store).record.run.run_id
    assert capbench.recompute(run_id, store, part=part, calibration=calibration) == []
    ideal = capbench.twin(circuit, part.spec.sweep.taus_s, loop_ohm=0.02, u0_v=2.5)
    assert capbench.trend(part, store).center == pytest.approx(ideal.slope_f_per_ohm, rel=0.01)
    assert capbench.query("SELECT verdict FROM results", store)["verdict"].tolist() == ["PASS"]


@pytest.mark.slow
def test_trays_are_loaded_through_a_function(lab):
    lab.rig_with(slots=3).batch.write_text("serial\na\nb\n")
    asked = []
    capbench.qa(lab.batch, lab.rig, lab.part, lab.store, load_tray=lambda *tray: asked.append(tray))
    assert [(n, of, [row.serial for row in rows]) for n, of, rows in asked] == [
        (1, 2, ["a"]),
        (2, 2, ["b"]),
    ]


def run_in(folder, *command, **environment):
    return subprocess.run(
        command, cwd=folder, env=os.environ | environment, capture_output=True, text=True
    )


@pytest.mark.parametrize("file", ["drivers.py", "bench/__init__.py", "flows.py"])
def test_a_users_own_module_that_hides_one_of_ours_is_named(tmp_path, file):
    (tmp_path / file).parent.mkdir(exist_ok=True)
    (tmp_path / file).write_text("raise SystemExit('theirs was run')")
    said = f"{tmp_path / file} hides capbench's package"
    assert said in run_in(tmp_path, sys.executable, "-c", "import capbench").stderr
    command = Path(sys.executable).with_name("capbench")
    ran = run_in(tmp_path, command, "--version", PYTHONPATH=str(tmp_path))
    assert (ran.returncode, said in ran.stderr, len(ran.stderr.splitlines())) == (3, True, 1)


@pytest.mark.slow
def test_a_plain_folder_of_that_name_hides_nothing(tmp_path):
    (tmp_path / "bench").mkdir()
    (tmp_path / "bench" / "notes.py").write_text("")
    assert run_in(tmp_path, sys.executable, "-c", "from capbench import twin").returncode == 0


@pytest.mark.slow
def test_a_type_checker_sees_the_types(tmp_path):
    lines = "import capbench", "reveal_type(capbench.sweep('r', 'p', 3).r1_ohm)", "capbench.swep"
    ran = run_in(tmp_path, sys.executable, "-m", "mypy", "-c", "\n".join(lines))
    assert 'Revealed type is "float"' in ran.stdout.replace("builtins.", "")
    assert 'has no attribute "swep"' in ran.stdout


def test_an_object_that_no_longer_says_what_its_file_says_is_refused(lab):
    part, rig = capbench.read_part(lab.part), capbench.read_rig(lab.rig)
    edited_part = replace(part, spec=part.spec.model_copy(update={"max_current_a": 70}))
    edited_rig = replace(rig, spec=rig.spec.model_copy(update={"shunt_ohm": 0.011}))
    for inputs in ((rig, edited_part), (edited_rig, part)):
        with pytest.raises(capbench.InputError, match="changed after it was read"):
            capbench.qa(lab.batch, *inputs, lab.store)
    lab.batch.write_text("serial,file\na,a.csv\nb,b.csv\n")
    batch = capbench.read_batch(lab.batch)
    with pytest.raises(capbench.InputError, match="no longer lists these cells"):
        capbench.qa(replace(batch, rows=batch.rows[:1]), None, part, lab.store, from_files=True)


def test_an_open_rig_does_one_thing_at_a_time_and_nothing_once_it_is_closed(lab):
    with capbench.open_rig(lab.rig) as rig:
        with pytest.raises(capbench.RigError, match="in use by another call"):
            capbench.sweep(rig, lab.part, 3, progress=lambda _: capbench.verify(rig))
        assert capbench.verify(rig).passed
    with pytest.raises(capbench.InputError, match="has been closed"):
        capbench.qa(lab.batch, rig, lab.part, lab.store)


def test_a_meters_tolerance_has_the_bounds_that_it_has_in_the_command(lab):
    with pytest.raises(capbench.InputError, match=r"from 0 to 0\.05"):
        capbench.calibrate(lab.rig, meter_v=1.5, meter_tolerance=1)
