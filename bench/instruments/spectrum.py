"""Impedance spectra, with the order of the columns and the sign of Im Z checked by physics."""

from collections.abc import Iterator, Sequence
from itertools import permutations
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bench.core.arrays import Array, Complex
from bench.core.points import Finding
from bench.errors import InputError
from bench.estimators.kramers_kronig import misfit_as_cell
from bench.estimators.spectrum import Spectrum
from bench.instruments.columns import Column
from bench.instruments.headings import Heading, Quantity
from bench.instruments.readings import NO_HINTS, SEE_COLUMNS, Hints, Readings, read_tables

MAX_POINTS = 100_000
FREQUENCY_RANGE_HZ = (1e-9, 1e12)

_PLAUSIBLE = 0.15  # The worst misfit of a reading that is believed.
_CLEARLY = 3.0  # How many times better than any other it must fit.
_NAME_THEM = f"name them in order, as in --columns f,re,-im or f,mod,phase ({SEE_COLUMNS})"


def read_spectrum(path: Path, hints: Hints = NO_HINTS, sweep: int | None = None) -> Spectrum:
    """The file's only sweep, or the one numbered `sweep`, from 1."""
    return choose_sweep(path, read_spectra(path, hints), sweep)


def choose_sweep(path: Path, spectra: Sequence[Spectrum], sweep: int | None) -> Spectrum:
    if (sweep is None and len(spectra) > 1) or not 1 <= (sweep or 1) <= len(spectra):
        count = f"{len(spectra)} sweeps" if len(spectra) > 1 else "one sweep"
        raise InputError.at(path, f"holds {count}; choose with --sweep, from 1 to {len(spectra)}")
    return spectra[(sweep or 1) - 1]


def read_spectra(path: Path, hints: Hints = NO_HINTS) -> list[Spectrum]:
    """Each sweep in the file, in the order in which they were measured."""
    tables = read_tables(path, hints)
    chosen = sorted(filter(holds_spectrum, tables), key=lambda table: table.lines[0])
    spectra = []
    for table in chosen or tables[:1]:
        f_hz, z_ohm, flags = (
            _by_headings(table, bool(hints.columns)) if chosen else _by_physics(table)
        )
        for rows in _sweeps(f_hz):
            order = rows[np.argsort(f_hz[rows], kind="stable")]
            spectra.append(Spectrum(f_hz[order], z_ohm[order], (*table.flags, *flags)))
    return spectra


def holds_spectrum(table: Readings) -> bool:
    """Whether the headings name a frequency and two parts of an impedance."""
    held = {column.heading.quantity for column in table.columns}
    return "frequency" in held and (
        held >= {"z_real", "z_imag"} or held >= {"z_modulus", "z_phase"}
    )


def _only(table: Readings, quantity: Quantity) -> Column:
    # Im(M) is not Im(Z). Z2 is Ivium's Im Z, but elsewhere a second channel's impedance.
    def doubt(heading: Heading) -> tuple[bool, ...]:
        is_numbered = any(map(str.isdigit, heading.text))
        return bool(heading.unit_text and not heading.unit), is_numbered, not heading.exact

    least = min(doubt(column.heading) for column in table.holding(quantity))
    first, *others = (c for c in table.holding(quantity) if doubt(c.heading) == least)
    for other in others:
        mine, theirs = (c.values * c.heading.factor for c in (first, other))
        if not np.allclose(mine, theirs, rtol=1e-3, atol=0, equal_nan=True):
            problem = f"{first.label} and {other.label} (columns {first.number} and {other.number})"
            raise InputError.at(table.path, f"{problem} name the same thing; {_NAME_THEM}")
    return first


def _by_headings(table: Readings, trusted: bool) -> tuple[Array, Complex, list[Finding]]:
    f_hz = table.in_si(_only(table, "frequency"))
    odd = []
    with np.errstate(all="ignore"):
        if table.holding("z_real") and table.holding("z_imag"):
            real, signed = _only(table, "z_real"), _only(table, "z_imag")
            _check_units(table, real, signed)
            z_ohm = table.in_si(real) + 1j * table.in_si(signed)
            odd = _against_modulus(table, real, signed, z_ohm)
        else:
            signed = _only(table, "z_phase")
            degrees = table.in_si(signed)
            if signed.heading.unit is None and not (abs(degrees) > np.pi).any():
                problem = f"{signed.label} may be in degrees or radians"
                raise InputError.at(
                    table.path, f"{problem}; say which, as in --columns f,mod,phase/deg"
                )
            z_ohm = table.in_si(_only(table, "z_modulus")) * np.exp(1j * np.radians(degrees))
    f_hz, z_ohm, flags = _measured(table, f_hz, z_ohm)
    flags += odd
    if trusted and np.median(z_ohm.real) >= 0:
        return f_hz, z_ohm, flags
    z_ohm, doubts = _checked(table, signed, f_hz, z_ohm)
    return f_hz, z_ohm, flags + doubts


def _check_units(table: Readings, *parts: Column) -> None:
    for one, other in permutations(parts):
        if abs(one.heading.factor) != 1 and not other.heading.unit_text:
            problem = f"{one.label} is in {one.heading.unit_text}, but {other.label} has no unit"
            fix = "give both, as in --columns f,re/mohm,im/mohm"
            raise InputError.at(table.path, f"{problem}; {fix}")


def _against_modulus(table: Readings, real: Column, imag: Column, z_ohm: Complex) -> list[Finding]:
    """Where a file has |Z| as well, it shows a wrong unit or a wrong column."""
    moduli = [column for column in table.holding("z_modulus") if column.heading.unit]
    ratios = [column.values * abs(column.heading.factor) / abs(z_ohm) for column in moduli]
    ratios = [ratio[np.isfinite(ratio)] for ratio in ratios]
    if not ratios or any(np.sum(abs(ratio - 1) > 0.05) <= len(ratio) / 10 for ratio in ratios):
        return []
    message = (
        f"{table.path}: {moduli[0].label} is not the modulus of {real.label} and {imag.label}, "
        "which were used; check their units, or choose with --columns"
    )
    return [Finding("columns_disagree", message)]


def _checked(
    table: Readings, signed: Column, f_hz: Array, z_ohm: Complex
) -> tuple[Complex, list[Finding]]:
    """The impedance as a cell can have it, where the headings say otherwise."""
    first = _sweeps(f_hz)[0]
    forms = z_ohm, z_ohm.conj(), -1j * z_ohm.conj(), -1j * z_ohm
    as_headed, turned, *swapped = (misfit_as_cell(f_hz[first], z[first]) for z in forms)
    best = min(as_headed, turned)
    if np.median(z_ohm.real) < 0 or (best > _PLAUSIBLE and _clearly_best(min(swapped), best)):
        problem = "no cell has this Re Z, so the columns are not what their headings say"
        raise InputError.at(table.path, f"{problem}; {_NAME_THEM}")
    lowest = np.argsort(f_hz)[: max(len(f_hz) // 4, 3)]
    if np.median(z_ohm.imag[lowest]) <= 0 or _clearly_best(as_headed, turned):
        return z_ohm, []
    if not _clearly_best(turned, as_headed):
        problem = (
            f"{signed.label} makes the cell inductive at low frequency, so its sign is in doubt"
        )
        raise InputError.at(table.path, f"{problem}; {_NAME_THEM}")
    message = (
        f"{table.path}: the sign of {signed.label} was turned, since only then can resistors and "
        "capacitors give this spectrum; --columns overrides that"
    )
    return z_ohm.conj(), [Finding("sign_turned", message)]


def _measured(table: Readings, f_hz: Array, z_ohm: Complex) -> tuple[Array, Complex, list[Finding]]:
    """Without the rows that have no frequency, which instruments log while the cell rests."""
    swept = ~np.isnan(f_hz) & (f_hz != 0)
    low, high = FREQUENCY_RANGE_HZ
    for row in np.flatnonzero(swept & ((f_hz < low) | (f_hz > high)))[:1]:
        problem = f"{f_hz[row]:g} Hz cannot be a frequency; mend the row or check the columns"
        raise InputError.at(table.path, problem, int(table.lines[row]))
    usable = swept & (abs(z_ohm) > 1e-30) & (abs(z_ohm) < 1e30)
    if not usable.any():
        raise InputError.at(table.path, "no row has both a frequency and an impedance")
    if usable.sum() > MAX_POINTS:
        raise InputError.at(table.path, f"more than the limit of {MAX_POINTS:,} frequencies")
    flags = table.left_out(swept & ~usable, "impedance")
    flags += table.left_out(np.isnan(f_hz) & (abs(z_ohm) > 0), "frequency")
    return f_hz[usable], z_ohm[usable], flags


def _by_physics(table: Readings) -> tuple[Array, Complex, list[Finding]]:
    """Three columns without known headings, read in the only way that a cell could give."""
    labels = ", ".join(column.label for column in table.columns[:12])
    problem = f"no frequency, Re Z and Im Z are named among {labels}"
    headings = [column.heading for column in table.columns]
    held = {heading.quantity for heading in headings}
    has_units = any(h.unit_text and (h.factor != 1 or not h.unit) for h in headings)
    if len(table.columns) != 3 or has_units or held & {"time", "cell", "voltage", "channel"}:
        raise InputError.at(table.path, f"{problem}; {_NAME_THEM}")
    ranked = sorted(_readings(table), key=lambda reading: reading[0])
    if len(ranked) < 2 or not _clearly_best(ranked[0][0], ranked[1][0]):
        problem += ", and the numbers do not settle which is which"
        raise InputError.at(table.path, f"{problem}; {_NAME_THEM}")
    _, names, f_hz, z_ohm = ranked[0]
    f_hz, z_ohm, flags = _measured(table, f_hz, z_ohm)
    message = (
        f"{table.path}: read as --columns {names}, the only order in which resistors and "
        "capacitors can give these numbers"
    )
    return f_hz, z_ohm, [*flags, Finding("columns_inferred", message)]


def _readings(table: Readings) -> Iterator[tuple[float, str, Array, Complex]]:
    """Each way to read three columns, with its misfit and its --columns."""
    values = [table.in_si(column) for column in table.columns]
    whole = np.isfinite(values).all(axis=0)
    for order in permutations(range(3)):
        f_hz, first, second = (values[k] for k in order)
        rows = np.flatnonzero(whole & (f_hz != 0))
        if not 5 <= len(rows) <= MAX_POINTS or f_hz[rows].min() < 0:
            continue
        for sign, minus in ((1, ""), (-1, "-")):
            with np.errstate(all="ignore"):
                forms = {("re", "im"): first + 1j * sign * second}
                if abs(second[rows]).max() <= 180:
                    forms["mod", "phase"] = first * np.exp(1j * sign * np.radians(second))
            for (one, other), z_ohm in forms.items():
                names = dict(zip(order, ("f", one, minus + other), strict=True))
                misfit = misfit_as_cell(f_hz[rows], z_ohm[rows])
                yield misfit, ",".join(names[k] for k in range(3)), f_hz, z_ohm


def _clearly_best(misfit: float, rival: float) -> bool:
    return misfit < _PLAUSIBLE and rival > _CLEARLY * misfit + 1e-3


def _sweeps(f_hz: Array) -> list[NDArray[np.intp]]:
    """The rows of each sweep. A new one begins where the frequency turns back."""
    starts, direction = [], 0.0
    for row, step in enumerate(np.sign(np.diff(f_hz)).tolist(), start=1):
        if step * direction < 0:
            starts.append(row)
            direction = 0.0
        else:
            direction = direction or step
    rows = np.arange(len(f_hz))
    # Rows that were sorted by another column turn back all the time, and repeat no frequency.
    is_shuffled = len(starts) > max(len(f_hz) / 5, 1) and len(np.unique(f_hz)) == len(f_hz)
    return [rows] if is_shuffled else np.split(rows, starts)
