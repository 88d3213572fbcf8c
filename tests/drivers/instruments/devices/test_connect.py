import socket
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

from bench.errors import InputError, Interruption, RigError
from drivers.instruments.devices.connect import open_relays, open_scope, open_supply
from drivers.instruments.devices.protocols import Timing
from tests.drivers.instruments.devices.tapped import Tapped
from tests.drivers.instruments.devices.toy_world import (
    SHORT,
    TIMEOUT_S,
    ToyWorld,
    bench,
    served,
    take,
)

OWN_DRIVER = """
from drivers.instruments.devices.rigol_scopes import Dho800

class Dho900(Dho800):
    models = r"DHO9\\d\\d"
    family = "Rigol DHO900"
"""


def install(folder, monkeypatch, module, source):
    (folder / f"{module}.py").write_text(source)
    info = folder / f"{module}-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {module}\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(f"[capbench.scopes]\ndho900 = {module}:Dho900\n")
    monkeypatch.syspath_prepend(folder)


def test_a_package_adds_a_driver_by_an_entry_point(tmp_path, monkeypatch):
    install(tmp_path, monkeypatch, "lab_scopes", OWN_DRIVER)
    with bench(scope="DHO804") as b:
        b.mocks.scope.nameplate = "RIGOL TECHNOLOGIES,DHO914,DHO9A1,00.01.02"
        scope = b.scope()
        assert take(scope).volts[0].mean() == pytest.approx(2.5, abs=0.075)
    assert scope.family == "Rigol DHO900"
    assert not scope.nameplate.is_simulated


def test_a_driver_that_does_not_load_is_named(tmp_path, monkeypatch):
    install(tmp_path, monkeypatch, "broken_scopes", "import nothing_of_the_kind")
    with bench() as b, pytest.raises(RigError, match="broken_scopes:Dho900 does not load"):
        b.scope()


def test_an_unknown_model_is_refused_with_those_that_are_known():
    with bench() as b:
        b.mocks.scope.nameplate = "Siglent Technologies,SDS1104X-E,SDSMM1,8.2.6.1"
        with pytest.raises(RigError, match=r"SDS1104X-E.*SDS800X HD, Rigol DHO800, Rigol DS1000Z"):
            b.scope()


def test_swapped_addresses_are_refused():
    with bench() as b, pytest.raises(RigError, match="SDS804X HD, for which there is no supply"):
        open_supply(b.mocks.scope_address, b.timing)


def test_another_instrument_on_the_same_address_is_noticed_on_reconnecting():
    with bench() as b:
        scope = b.scope()
        scope.close()
        b.mocks.scope.nameplate = "Siglent Technologies,SDS804X HD,OTHER,1"
        with pytest.raises(RigError, match="OTHER now answers"):
            scope.arm(SHORT)


def test_an_answer_left_unread_by_ctrl_c_is_not_taken_for_the_next():
    def interrupt(sent, count):
        tap.deaf_after = None
        raise KeyboardInterrupt

    tap = Tapped()
    with bench() as b:
        supply = b.supply(lines=tap)
        supply.set(2.5, 1.0, 2.8)
        supply.output(True)
        tap.deaf_after = interrupt
        with pytest.raises(KeyboardInterrupt):
            supply.measure()
        assert supply.measure() == (2.5, 0.25)


@pytest.mark.parametrize(
    "leftover", [b"dede" * 50 + b"+,+,-,,+\n", b"\x80\n\x81"], ids=["like text", "unended"]
)
def test_samples_from_an_earlier_connection_are_not_taken_for_a_name(leftover):
    def obey(command):
        return (leftovers.pop() if leftovers else b"") + b"RIGOL TECHNOLOGIES,DS1104Z,DS1,00.04\n"

    leftovers, tap = [leftover], Tapped()
    reads = iter([False, False, leftover.endswith(b"\x81")])
    tap.deaf_after = lambda sent, count: next(reads, False)
    timing = Timing(ToyWorld(), timeout_s=TIMEOUT_S)
    with served(obey) as address, closing(open_scope(address, timing, lines=tap)) as scope:
        assert scope.nameplate.maker == "RIGOL TECHNOLOGIES"


def test_a_visa_resource_name_is_an_address_too():
    with bench() as b:
        name = f"TCPIP::127.0.0.1::{b.mocks.server.ports['scope']}::SOCKET"
        with closing(open_scope(name, b.timing)) as scope:
            assert scope.nameplate.model == "SDS804X HD"


@pytest.mark.parametrize("listens", [True, False], ids=["silent", "refusing"])
def test_an_instrument_that_is_not_there_says_what_to_check(listens):
    timing = Timing(ToyWorld(), timeout_s=0.05)
    with socket.socket() as port:
        port.bind(("127.0.0.1", 0))
        if listens:
            port.listen()
        address = f"127.0.0.1:{port.getsockname()[1]}"
        with pytest.raises(Interruption, match="check its power, cable and address"):
            open_scope(address, timing)
        with pytest.raises(Interruption, match="relay board at socket://"):
            open_relays(f"socket://{address}", timing)


@pytest.mark.parametrize("address", ["", "127.0.0.1", "127.0.0.1:port", "127.0.0.1:70000"])
def test_an_address_without_a_port_is_refused(address):
    with pytest.raises(InputError, match="write host:port"):
        open_scope(address, Timing(ToyWorld()))


@pytest.mark.slow
def test_without_pyvisa_the_drivers_import_and_say_how_to_install_it():
    script = (
        "import sys; sys.modules['pyvisa'] = None\n"
        "from drivers.instruments.devices.connect import Timing, open_scope\n"
        "from drivers.instruments.mocks.bench import simulated\n"
        "with simulated(None) as mocks: open_scope(mocks.scope_address, Timing(None))"
    )
    root = Path(__file__).parents[4]
    ran = subprocess.run([sys.executable, "-c", script], cwd=root, capture_output=True, text=True)
    assert "InputError: bought instruments need PyVISA" in ran.stderr
    assert "`pip install pyvisa pyvisa-py`" in ran.stderr
