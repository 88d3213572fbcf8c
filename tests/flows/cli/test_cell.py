"""`capbench cell` in a terminal."""

import re

import pytest

from tests.lab import Lab


@pytest.mark.slow
def test_a_cell_of_the_starter_fits_100_columns_with_its_figures_in_words(tmp_path, capbench):
    lab = Lab.starter_in(tmp_path).with_batch(5)
    [cell] = lab.qa().record.cells
    out = capbench("cell", "c5", "--store", lab.store).out
    assert max(map(len, out.splitlines())) <= 100
    assert not re.search(r"_(ohm|f|v|s)\b", out)
    r1_milliohm = float(re.search(r"^R1 \(mΩ\) +([\d.]+)$", out, re.MULTILINE)[1])
    assert r1_milliohm == pytest.approx(1e3 * cell.sweep.r1_ohm, rel=1e-4)
    assert f"Result 1: {cell.reasons[0]}" in out
