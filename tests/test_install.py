"""The built package, installed and used outside the checkout."""

import json
import os
import shutil
import site
import subprocess
import sys
import venv
from pathlib import Path

import pytest

from drivers.stm32.default_image import PACKAGED
from drivers.stm32.flash import read_image
from tests.flows.panel.bench import Viewer
from tests.made_logs import CLOGGED, write_log, write_part

ROOT = Path(__file__).parents[1]
pytestmark = pytest.mark.slow


def run(*command, cwd=None):
    return subprocess.run(
        list(map(str, command)), cwd=cwd, capture_output=True, encoding="utf-8", check=False
    )


def install(source, folder):
    """Into a new environment that borrows only the dependencies, so no index is needed."""
    venv.create(folder, with_pip=True)
    scripts = folder / ("Scripts" if os.name == "nt" else "bin")
    packages = run(scripts / "python", "-c", "import site; print(site.getsitepackages()[-1])")
    Path(packages.stdout.strip(), "borrowed.pth").write_text("\n".join(site.getsitepackages()))
    options = ("--no-deps", "--no-index", "--no-build-isolation", "--ignore-installed")
    done = run(scripts / "python", "-m", "pip", "install", *options, source)
    assert done.returncode == 0, done.stderr
    where = run(scripts / "python", "-c", "import bench; print(bench.__file__)", cwd=folder)
    assert Path(where.stdout.strip()).is_relative_to(folder)
    return scripts / "capbench"


@pytest.fixture(scope="module")
def from_wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    built = run(sys.executable, "-m", "build", "--no-isolation", "--outdir", folder, ROOT)
    assert built.returncode == 0, built.stderr
    return install(next(folder.glob("*.whl")), folder / "env")


def emulated_lab(capbench, folder, monkeypatch):
    """The starter on emu://, with no compiler on the PATH and no image named."""
    monkeypatch.delenv("CAPBENCH_FIRMWARE", raising=False)
    monkeypatch.setenv("PATH", str(capbench.parent))
    assert run(capbench, "init", folder).returncode == 0
    text = (folder / "rig.toml").read_text("utf-8").replace('port = "sim://"', 'port = "emu://"')
    (folder / "rig.toml").write_text(text, "utf-8")
    return folder


def test_from_a_wheel_a_new_lab_is_brought_up_and_measures_on_the_emulator(
    from_wheel, tmp_path, monkeypatch
):
    lab = emulated_lab(from_wheel, tmp_path / "lab", monkeypatch)
    for command in (("rig", "doctor"), ("calibrate",)):
        done = run(from_wheel, *command, "--rig", "rig.toml", cwd=lab)
        assert done.returncode == 0, done.stdout + done.stderr
    files = ("batch.csv", "--rig", "rig.toml", "--part", "part.toml", "--store", "history")
    done = run(from_wheel, "qa", *files, "--direct", cwd=lab)
    assert "2 PASS, 2 FAIL" in done.stdout, done.stderr
    sql = "SELECT DISTINCT rig_kind, firmware FROM results"
    rows = json.loads(run(from_wheel, "query", sql, "--store", "history", "--json", cwd=lab).stdout)
    assert rows == [{"rig_kind": "emu", "firmware": read_image(PACKAGED).version}]


def test_a_wheel_requires_the_emulator_and_still_offers_its_extra(from_wheel):
    [path] = from_wheel.parents[1].glob("**/capbench-*.dist-info/METADATA")
    lines = path.read_text("utf-8").splitlines()
    [emulator] = [line for line in lines if line.startswith("Requires-Dist: unicorn")]
    assert "extra" not in emulator
    assert "Provides-Extra: emu" in lines


def test_from_a_wheel_the_example_batch_runs_as_a_prefect_flow(from_wheel, tmp_path, data):
    capbench = from_wheel
    lab = shutil.copytree(data / "examples", tmp_path / "lab")
    files = ("batch.csv", "--rig", "rig.toml", "--part", "part.toml", "--store", "history")
    done = run(capbench, "qa", *files, "--json", cwd=lab)
    assert done.returncode == 1, done.stderr
    verdicts = {"0001": "PASS", "0002": "PASS", "0003": "FAIL", "0004": "FAIL"}
    assert {c["serial"]: c["verdict"] for c in json.loads(done.stdout)["cells"]} == verdicts
    sql = "SELECT serial, verdict FROM results"
    rows = json.loads(run(capbench, "query", sql, "--store", "history", "--json", cwd=lab).stdout)
    assert {row["serial"]: row["verdict"] for row in rows} == verdicts
    script = "import capbench; print(len(capbench.query('FROM results', 'history')))"
    assert run(capbench.with_name("python"), "-c", script, cwd=lab).stdout.strip() == "4"
    write_log(lab / "a.csv"), write_log(lab / "b.csv", ohms=CLOGGED), write_part(lab / "logs.toml")
    (lab / "logs.csv").write_text("serial,file,current_a\na,a.csv,0.5\nb,b.csv,0.5\n")
    done = run(capbench, "qa", "logs.csv", "--from-files", "--part", "logs.toml", cwd=lab)
    assert (done.returncode, "1 PASS, 1 FAIL" in done.stdout) == (1, True), done.stderr


def test_from_a_wheel_the_panel_serves_its_page_for_bought_instruments(from_wheel, tmp_path):
    assert run(from_wheel, "init", tmp_path, "--bench", "instruments").returncode == 0
    options = "--rig", "rig.toml", "--part", "part.toml", "--port", "0", "--direct"
    with subprocess.Popen(
        [from_wheel, "panel", *options], cwd=tmp_path, stdout=subprocess.PIPE, text=True
    ) as panel:
        try:
            viewer = Viewer(panel.stdout.readline().split()[-1])
            assert "Simulated rig" in viewer.sees("notices")
            for path in ("/", "/panel.js", "/panel.css", "/codes"):
                assert viewer.client.get(path).is_success
        finally:
            panel.terminate()


def test_from_a_git_url_the_demo_runs_without_noise_and_the_image_is_there(
    tmp_path, tool, monkeypatch
):
    if run(tool("git"), "-C", ROOT, "rev-parse", "HEAD").returncode:
        pytest.skip("this is not a git checkout")
    capbench = install(f"git+{ROOT.as_uri()}", tmp_path / "env")
    done = run(capbench, "demo", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "2 PASS, 2 FAIL" in done.stdout
    assert not any(word in done.stderr for word in ("Traceback", "Warning", "INFO", "ERROR"))
    assert (tmp_path / "capbench-demo/site/index.html").is_file()
    lab = emulated_lab(capbench, tmp_path / "lab", monkeypatch)
    done = run(capbench, "verify", "--rig", "rig.toml", cwd=lab)
    assert done.returncode == 0, done.stdout + done.stderr
