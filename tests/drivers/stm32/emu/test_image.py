import os
import struct
import sys

import pytest

from bench.errors import InputError, RigError
from drivers.physics.settings import Settings
from drivers.stm32.emu.board import EmulatedBoard
from drivers.stm32.emu.image import image_path, read_image, source_line
from drivers.stm32.sim.circuitry import Circuitry
from tests.firmware_image import SOURCES, build_image

VECTORS = struct.pack("<II", 0x2000_0800, 0x0800_0009)


def test_the_image_is_the_checkouts_unless_the_environment_names_one(monkeypatch, tmp_path):
    monkeypatch.delenv("CAPBENCH_FIRMWARE", raising=False)
    monkeypatch.setattr("drivers.stm32.emu.image.refuse_if_stale", lambda built: None)
    assert image_path() == SOURCES / "build" / "capbench.bin"
    monkeypatch.setenv("CAPBENCH_FIRMWARE", str(tmp_path / "other.bin"))
    assert image_path() == tmp_path / "other.bin"


@pytest.mark.parametrize("edited", ["logic/rig.c", "chip/chip.h", "chip/capbench.ld"])
def test_the_checkouts_image_is_refused_once_a_source_is_newer(monkeypatch, tmp_path, edited):
    built = tmp_path / "build" / "capbench.bin"
    monkeypatch.delenv("CAPBENCH_FIRMWARE", raising=False)
    monkeypatch.setattr("drivers.stm32.emu.image._BUILT", built)
    for path, written_s in ((tmp_path / edited, 1000), (built, 2000)):
        path.parent.mkdir()
        path.touch()
        os.utime(path, (written_s, written_s))
    assert image_path() == built
    os.utime(tmp_path / edited, (3000, 3000))
    with pytest.raises(RigError, match=r"has changed since .* run `make firmware`"):
        image_path()


def test_an_image_without_its_elf_has_no_source_lines(tmp_path):
    assert source_line(tmp_path / "alone.bin", 0x0800_0100) is None


@pytest.mark.parametrize("name", ["absent.bin", "."])
def test_a_missing_image_says_how_to_get_one(tmp_path, name):
    with pytest.raises(RigError, match=r"make firmware.*CAPBENCH_FIRMWARE"):
        read_image(tmp_path / name)


@pytest.mark.parametrize("suffix", [".elf", ".hex"])
def test_the_builds_other_files_are_refused(suffix):
    with pytest.raises(InputError, match=r"use the \.bin file"):
        read_image(build_image().with_suffix(suffix))


@pytest.mark.parametrize("content", [b"", VECTORS[:5], VECTORS, b"\xff" * 1024])
def test_a_file_without_vectors_and_code_is_refused(tmp_path, content):
    (tmp_path / "x.bin").write_bytes(content)
    with pytest.raises(InputError, match=r"x\.bin: .* vector table"):
        read_image(tmp_path / "x.bin")


def test_an_image_must_fit_in_the_flash(tmp_path):
    path = tmp_path / "x.bin"
    path.write_bytes(VECTORS.ljust(65_536))
    assert len(read_image(path)) == 65_536
    path.write_bytes(VECTORS.ljust(65_537))
    with pytest.raises(InputError, match="64 KB"):
        read_image(path)


def test_without_unicorn_the_error_says_how_to_install_it(monkeypatch, tmp_path):
    (tmp_path / "x.bin").write_bytes(VECTORS.ljust(100))
    monkeypatch.setitem(sys.modules, "unicorn", None)
    with pytest.raises(RigError, match="pip install unicorn"):
        EmulatedBoard(Circuitry(Settings()), tmp_path / "x.bin")
