"""The constraints that `make test-lowest` installs under."""

import runpy
from pathlib import Path

import pytest

constraints = runpy.run_path(str(Path(__file__).parents[1] / ".ci" / "lowest.py"))["constraints"]

PYPROJECT = """
[project]
dependencies = ["prefect>=3.9.8,<4", "Python_Barcode >= 0.15.1"]
optional-dependencies = { instruments = ["pyvisa>=1.15"], dev = ["ruff"] }
"""


def test_what_users_install_is_held_at_its_bound_and_the_rest_at_most_at_its_pin():
    pinned = "click==8.5.1\nprefect==3.9.9\npython-barcode==0.16.1\nPyVISA==1.16.2\nruff==0.17.8\n"
    assert constraints(PYPROJECT, pinned) == [
        "click<=8.5.1",
        "prefect==3.9.8",
        "python-barcode==0.15.1",
        "pyvisa==1.15",
        "ruff<=0.17.8",
    ]


def test_a_dependency_without_a_bound_is_refused():
    with pytest.raises(SystemExit, match="give pyvisa a lower bound"):
        constraints(PYPROJECT.replace(">=1.15", ""), "")
