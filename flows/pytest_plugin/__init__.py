"""The pytest plugin for HIL tests. These are the names that tests import.

Each test's figures, rig, firmware, git commit and `cause` are properties in the JUnit XML. The
cause `firmware` stands for wrong sums, a missing interlock or heartbeat, and all that stops the
emulated chip. Damaged frames are sent again and pass, but a board that resets or drops off the line
fails the test that it was in.
"""

from flows.pytest_plugin.assertions import assert_matches_twin, assert_no_findings
from flows.pytest_plugin.loads import DummyLoad, LoadSweep

__all__ = ["DummyLoad", "LoadSweep", "assert_matches_twin", "assert_no_findings"]
