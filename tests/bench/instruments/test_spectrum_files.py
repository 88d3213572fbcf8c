"""One spectrum in the shapes that potentiostats export, and other people's real files."""

from itertools import permutations

import numpy as np
import pytest

from bench.errors import InputError
from bench.estimators.spectrum import figures_of
from bench.instruments.readings import Hints
from bench.instruments.spectrum import read_spectra, read_spectrum
from tests.made_files import impedance, rows_text, write

F_HZ = np.geomspace(1e4, 0.01, 37)
Z_OHM = impedance(F_HZ) + 2j * np.pi * F_HZ * 50e-9
COLUMNS = F_HZ, Z_OHM.real, Z_OHM.imag, -Z_OHM.imag, abs(Z_OHM), np.angle(Z_OHM, deg=True)
COLUMNS += (-COLUMNS[5],)
SHAPES = {
    "Zahner": (
        "Number  Frequency/Hz  Impedance/Ohm  Phase/deg  Significance  Time/s\n",
        "{n:5}  {0:.7e}  {4:.7e}  {5:12.6f}  1.000  {n}.5",
    ),
    "Ivium": ("freq. /Hz\tZ1 /ohm\tZ2 /ohm\n", "{0}\t{1}\t{2}"),
    "Ivium idf": (
        "Method=Impedance\nTitle=Scan 1\nprimary_data\n3\n37\n",
        " {1:.7E} {2:.7E} {0:.7E}",
    ),
    "PalmSens": (
        "Date and time:,2026-03-31 14:05:00\nNotes:\n\nCH 1: Fixed at 37 freqs\n"
        "freq / Hz,neg. Phase / °,Idc / uA,Z / Ohm,Z' / Ohm,-Z'' / Ohm,Cs / F\n",
        "{0},{6},1.5,{4},{1},{3},1e-9",
    ),
    "Autolab NOVA": (
        "Index;Frequency (Hz);Z' (Ω);-Z'' (Ω);Z (Ω);-Phase (°);Time (s)\n",
        "{n};{0};{1};{3};{4};{6};{n}",
    ),
    "VersaStudio": (
        "<Segment1>\nType=2\nDefinition=Segment #, Point #, E(V), Frequency(Hz), E Real, E Imag, "
        "Z Real, Z Imag, Z2 Real, Z2 Imag, 0\n0,0,2.5,0,0,0,0,0,0,0\n",
        "1,{n},2.5,{0},0.01,0,{1},{2},0,0",
    ),
    "Solartron SMaRT": (
        "Result Number,Time,Frequency (Hz),Impedance Magnitude (Ohms),"
        "Impedance Phase Degrees ('),Impedance Real (Ohms),Impedance Imaginary (Ohms)\n",
        "{n},00:00:01,{0},{4},{5},{1},{2}",
    ),
    "ZView": ('"ZPlot2 ASCII"\nEnd Comments\n', "{0}, 0.01, 0, 1, {1}, {2}, 0, 0, 1"),
    "Gamry": (
        "EXPLAIN\nOCVCURVE\tTABLE\t2\n\tPt\tT\tVf\n\t#\ts\tV\n\t0\t0.1\t2.5\n\t1\t0.2\t2.5\n"
        "ZCURVE\tTABLE\n\tPt\tTime\tFreq\tZreal\tZimag\tZsig\n\t#\ts\tHz\tohm\tohm\tV\n",
        "\t{n}\t1\t{0}\t{1}\t{2}\t1",
    ),
    "Origin": ("Frequency\tZ'\t-Z''\nHz\tΩ\tΩ\ncell\tfresh\tfresh\n", "{0}\t{1}\t{3}"),
    "NOVA in a code page": ("Frequency (Hz);Z' (?);-Z'' (?)\n", "{0};{1};{3}"),
    "Bode 100": (
        "Frequency (Hz);Trace 1: Impedance: Real (Ω);Trace 1: Impedance: Imaginary (Ω)\n",
        "{0};{1};{2}",
    ),
    "WaveForms": ("Frequency (Hz),Trace Rs (Ohm),Trace Xs (Ohm)\n", "{0},{1},{2}"),
    "spaced units": ("Freq (Hz) Z' (Ohm) Z'' (Ohm)\n", "{0} {1} {2}"),
    "our own keys": ("frequency_hz,z_real_ohm,z_imag_ohm\n", "{0},{1},{2}"),
}


@pytest.fixture
def file(tmp_path):
    return tmp_path / "spectrum.txt"


def assert_is_the_spectrum(spectrum):
    np.testing.assert_allclose(spectrum.frequency_hz, F_HZ[::-1], rtol=1e-6)
    np.testing.assert_allclose(spectrum.z_ohm, Z_OHM[::-1], rtol=1e-6)
    return {flag.cause for flag in spectrum.flags}


@pytest.mark.parametrize("shape", SHAPES)
def test_an_export_is_read_with_no_option(file, shape):
    causes = assert_is_the_spectrum(
        read_spectrum(write(file, SHAPES[shape][0], COLUMNS, SHAPES[shape][1]))
    )
    assert causes == ({"columns_inferred"} if shape == "Ivium idf" else set())


@pytest.mark.parametrize("parts", [(1, 2), (1, 3), (4, 5), (4, 6)])
def test_columns_without_headings_are_told_apart_by_physics(file, parts):
    for order in permutations((0, *parts)):
        write(file, "", [COLUMNS[k] for k in order], "{},{},{}")
        assert assert_is_the_spectrum(read_spectrum(file)) == {"columns_inferred"}


@pytest.mark.parametrize(
    ("head", "row"),
    [
        ("f,Re(Z),Im(Z)\n", "{0},{1},{3}"),
        ("f,Z',-Z''\n", "{0},{1},{2}"),
        ("f,|Z|,Phase\n", "{0},{4},{6}"),
    ],
)
def test_a_mislabelled_sign_is_turned_aloud(file, head, row):
    assert assert_is_the_spectrum(read_spectrum(write(file, head, COLUMNS, row))) == {"sign_turned"}


def test_a_modulus_that_contradicts_the_parts_is_flagged(file):
    write(file, "f,Z' (ohm),Z'' (ohm),|Z| (mohm)\n", COLUMNS, "{0},{1},{2},{4}")
    assert assert_is_the_spectrum(read_spectrum(file)) == {"columns_disagree"}


def test_columns_given_by_the_user_are_believed(file):
    write(file, "", COLUMNS, "{0},{1},{3}")
    assert not assert_is_the_spectrum(read_spectrum(file, Hints(("f", "re", "-im"))))
    assert read_spectrum(file, Hints(("f", "re", "im"))).z_ohm[0].imag > 0


def test_a_real_inductor_keeps_its_sign(file):
    write(file, "f,Zre,Zim\n", [F_HZ, np.full(37, 0.1), 2 * np.pi * F_HZ * 1e-3])
    assert all(point.c_f is None for point in figures_of(read_spectrum(file)).points)


@pytest.mark.parametrize(
    ("head", "columns", "problem"),
    [
        ("", [F_HZ, F_HZ**-0.5, F_HZ**-0.5], "do not settle which is which"),
        ("f,Re,Im\n", [F_HZ, np.full(37, 1.0), np.full(37, 0.5)], "sign is in doubt"),
        ("f,Re,Im\n", [F_HZ, Z_OHM.imag, Z_OHM.real], "not what their headings say"),
        ("f,Re,-Im\n", [F_HZ, abs(Z_OHM.imag), Z_OHM.real], "not what their headings say"),
        ("f,|Z|,phase\n", [F_HZ, abs(Z_OHM), np.angle(Z_OHM)], "degrees or radians"),
        ("time,CH1,CH2\n", [F_HZ, Z_OHM.real, Z_OHM.imag], "no frequency, Re Z and Im Z"),
    ],
)
def test_what_is_in_doubt_is_refused_with_the_option_that_settles_it(file, head, columns, problem):
    with pytest.raises(InputError, match=f"{problem}.*--columns"):
        read_spectrum(write(file, head, columns))


def test_spectra_side_by_side_are_not_mixed(file):
    write(file, "f,Z',Z'',f,Z',Z''\n", [*COLUMNS[:3], 2 * COLUMNS[1]], "{0},{1},{2},{0},{3},{2}")
    with pytest.raises(InputError, match="columns 2 and 5"):
        read_spectrum(file)


def test_each_sweep_stands_alone_and_one_must_be_chosen(file):
    aged = rows_text([F_HZ, 2 * Z_OHM.real, Z_OHM.imag])
    write(file, "f,Z',Z''\n" + aged, COLUMNS[:3], "{},{},{}")
    assert_is_the_spectrum(read_spectrum(file, sweep=2))
    with pytest.raises(InputError, match="holds 2 sweeps; choose with --sweep"):
        read_spectrum(file)


def test_rows_in_any_order_are_one_sweep(file):
    order = np.random.default_rng(0).permutation(37)
    write(file, "f,Z',Z''\n", [column[order] for column in COLUMNS[:3]], "{},{},{}")
    assert_is_the_spectrum(read_spectrum(file))


def test_rows_without_a_frequency_are_left_out_and_rows_without_z_are_reported(file):
    write(file, "t,f,Z',Z''\n" + "1,,,\n" * 200, COLUMNS, "2,{0},{1},{2}", "3,0,0,0\n4,0.001,,\n")
    assert assert_is_the_spectrum(read_spectrum(file)) == {"rows_skipped"}


@pytest.mark.parametrize(
    ("name", "rows", "f_hz", "z_ohm"),
    [
        ("sc_lab_1V_before_aging_eclab.txt", 44, 199998.14, 0.75064522 + 0.052584525j),
        ("sc_lab_1V_after_aging_eclab.txt", 44, 199998.14, 1.5029182 - 0.22927678j),
        ("sc_maxwell_coincell_ornl.csv", 38, 200019, 2.17224 - 0.181331j),
        ("dummy_circuit1_zplot.z", 48, 5e4, 29.036 + 0.63662j),
        ("dummy_circuit2_zplot.z", 56, 3e5, 147.77 - 11.335j),
        ("fmt_gamry.DTA", 72, 200015.6, 825.8584 - 1367.239j),
        ("fmt_gamry_aborted.DTA", 72, 200015.6, 825.8584 - 1367.239j),
        ("fmt_zplot_nocomments.z", 31, 3e5, 642.62 - 85.821j),
        ("fmt_autolab.txt", 41, 1e4, 0.013785863964281 + 0.007191946305823j),
        ("fmt_chi660e.txt", 73, 99610, 98.91 - 2.748j),
        ("fmt_parstat.txt", 31, 1e4, -0.00049816280376104 + 0.0175143479976367j),
        ("fmt_plain.csv", 66, 1e4, 0.01577148266 + 0.01015747456j),
        ("fmt_biologic_peis_latin1.mpt", 84, 199998.14, 12.753284 - 0.96167845j),
    ],
)
def test_real_files(samples, name, rows, f_hz, z_ohm):
    spectra = read_spectra(samples / "eis" / name)
    assert sum(len(spectrum.z_ohm) for spectrum in spectra) == rows
    assert (spectra[0].frequency_hz[-1], spectra[0].z_ohm[-1]) == pytest.approx((f_hz, z_ohm))


@pytest.mark.parametrize(
    ("head", "factors"),
    [
        ("omega,Zre,Zim\n", (2 * np.pi, 1, 1)),
        ("ω,Zre,Zim\n", (2 * np.pi, 1, 1)),
        ("fkHz,ZrealmOhm,ZimagmOhm\n", (1e-3, 1e3, 1e3)),
    ],
)
def test_a_unit_that_the_name_implies_is_applied(file, head, factors):
    columns = [factor * values for factor, values in zip(factors, COLUMNS, strict=False)]
    assert not assert_is_the_spectrum(read_spectrum(write(file, head, columns, "{},{},{}")))


def test_a_prefix_on_one_part_only_is_asked_about(file):
    with pytest.raises(InputError, match="'Zimag' has no unit"):
        read_spectrum(write(file, "Freq,Zreal (mOhm),Zimag\n", COLUMNS[:3]))


def test_an_impedance_without_a_frequency_is_left_out_aloud(file):
    write(file, "f,Zre,Zim\n", COLUMNS[:3], foot=",0.5,-3.1\n")
    (flag,) = read_spectrum(file).flags
    assert "line 39 has no frequency" in flag.message


def test_iviums_binary_settings_and_other_tables_are_passed_over(file):
    head, row = SHAPES["Ivium idf"]
    others = "ocpdata\n3\n100\n" + rows_text(np.random.default_rng(0).random((3, 100)), " {} {} {}")
    write(file, "\x00\x01\x02\nTechnique=Constant E\n" + head, COLUMNS, row, others)
    assert_is_the_spectrum(read_spectrum(file))
