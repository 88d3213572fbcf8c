"""What scripts and files rely on stays: each line of data/interface.txt must still be offered.

Add new names to that file with `python -m tests.test_interface`. Never take a line out of it.
"""

import dataclasses
import importlib
import inspect
import os
import re
import tempfile
from functools import cache
from pathlib import Path

import pytest
import typer

from bench.quality.calibration import Calibration
from bench.specs.part import PartSpec
from bench.specs.rig import RigSpec
from drivers.physics.settings import SimSpec
from drivers.rig import Ratings, open_rig
from flows import api
from flows.cli.main import build_app
from flows.nights.settings import SettingsSpec
from tests.interface_json import json_keys

KEPT = Path(__file__).parent / "data" / "interface.txt"
DOCS = Path(__file__).parents[1] / "docs"

DOCUMENTED = {
    "bench.history.store": "Store",
    "bench.history.views": "connect History Answer",
    "bench.networks.models.finite": "line parallel tree cpe_network",
    "bench.networks.models.infinite": "infinite_line infinite_tree n_tree cpe",
    "bench.networks.netlist": "read_circuit to_netlist",
    "bench.networks.response": "frequency_response time_response Response TimePoint FrequencyPoint",
    "bench.reports.batch": "render_batch",
    "bench.reports.loads": "render_load_check",
    "bench.reports.page": "write_page",
    "bench.reports.site": "write_site",
    "bench.reports.sweep": "render_sweep",
    "bench.reports.trend_page": "render_trend",
    "bench.trends.frames": "cells_frame batches_frame changes_frame outliers_frame metrics_frame",
    "bench.trends.request": "Charting Selection Sigma",
    "bench.trends.results": "Trend",
    "bench.trends.trend": "part_trend",
    "drivers.emu.machine": "Pace",
    "drivers.rig": "Rig Ratings open_rig",
    "flows.events": "Event Remark WaitingForRig StepStarted CheckStarted CellStarted "
    "RecordsStarted StepEnded PhaseStarted LoadChecked RigChecked CellMeasured CellsJudged "
    "TrayStarted",
    "flows.pytest_plugin": "assert_matches_twin assert_no_findings DummyLoad LoadSweep",
    "pytest_capbench": "rig dummy_load dummy_loads reference_check record_figure",
}
"""The imports that the docs name, with what those return."""


def options(command, path):
    for parameter in command.params:
        yield from (f"{path} {name}" for name in parameter.opts if name.startswith("-"))
    for name, inner in getattr(command, "commands", {}).items():
        yield f"{path} {name}"
        yield from options(inner, f"{path} {name}")


def file_keys(name, model):
    schema = model.model_json_schema()
    for table in (schema, *schema.get("$defs", {}).values()):
        yield from (f"{name} key {key}" for key in table.get("properties", ()))


def python_names():
    for name in api.__all__:
        yield from members(f"api.{name}", getattr(api, name))


def members(name, value):
    """A function's arguments, or what a class offers."""
    yield name
    if inspect.isfunction(value):
        parameters = (p for p in inspect.signature(value).parameters.values() if p.name != "self")
        for place, parameter in enumerate(parameters):
            by_place = parameter.kind != parameter.KEYWORD_ONLY
            yield f"{name}({f'{place}: ' if by_place else ''}{parameter.name})"
    elif inspect.isclass(value):
        if dataclasses.is_dataclass(value):
            yield from (f"{name}.{f.name}" for f in dataclasses.fields(value) if f.name[0] != "_")
        for member, inner in inspect.getmembers(value):
            is_method = inspect.isfunction(inner) or isinstance(inner, property)
            if is_method and is_promised(f"{name}.{member}"):
                yield from members(f"{name}.{member}", inner)


def is_promised(name):
    """A class's method or attribute is, if it is on record or the Python pages name it."""
    return name in kept() or name.rpartition(".")[2] in named_in_docs()


@cache
def named_in_docs():
    pages = (DOCS / name for name in ("python.md", "architecture.md"))
    return set(re.findall(r"`([a-z]\w*)[`(]", "".join(p.read_text("utf-8") for p in pages)))


def documented_imports():
    for module, names in DOCUMENTED.items():
        for name in names.split():
            yield from members(f"{module}.{name}", getattr(importlib.import_module(module), name))


def open_rigs_attributes(folder):
    with open_rig(folder / "rig.toml") as rig, rig.connected(1, Ratings(80, 3)):
        yield from filter(is_promised, (f"drivers.rig.Rig.{name}" for name in vars(rig)))
        yield from members("drivers.rig.Rig.board", type(rig.board))


def offered(folder):
    files = {
        "part": PartSpec,
        "rig": RigSpec,
        "sim": SimSpec,
        "nights": SettingsSpec,
        "calibration": Calibration,
    }
    return {
        *options(typer.main.get_command(build_app()), "capbench"),
        *(key for name, model in files.items() for key in file_keys(name, model)),
        *python_names(),
        *documented_imports(),
        *json_keys(folder),
        *open_rigs_attributes(folder),
    }


@cache
def kept():
    return set(KEPT.read_text(encoding="utf-8").splitlines())


@pytest.mark.slow
def test_nothing_that_was_released_is_gone_and_all_that_is_offered_is_on_record(tmp_path):
    found = offered(tmp_path)
    assert kept() - found == set()
    assert found - kept() == set()
    with_json = {line for line in found if line.endswith(" --json")}
    assert {line.partition(" gives ")[0] for line in found if " gives " in line} == with_json


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        os.environ["CAPBENCH_STATE"] = str(Path(name, "state"))
        lines = kept() | offered(Path(name))
    KEPT.write_text("\n".join(sorted(lines)) + "\n", encoding="utf-8")
