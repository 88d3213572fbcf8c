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


def test_from_a_wheel_the_example_batch_runs_as_a_prefect_flow(tmp_path, data):
    built = run(sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, ROOT)
    assert built.returncode == 0, built.stderr
    capbench = install(next(tmp_path.glob("*.whl")), tmp_path / "env")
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


def test_from_a_git_url_the_demo_runs_without_noise(tmp_path, tool):
    if run(tool("git"), "-C", ROOT, "rev-parse", "HEAD").returncode:
        pytest.skip("this is not a git checkout")
    done = run(install(f"git+{ROOT.as_uri()}", tmp_path / "env"), "demo", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "2 PASS, 2 FAIL" in done.stdout
    assert not any(word in done.stderr for word in ("Traceback", "Warning", "INFO", "ERROR"))
    assert (tmp_path / "capbench-demo/site/index.html").is_file()
