from itertools import pairwise

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from bench.specs.plan import log_grid
from drivers.layout import lay_out, share_out


def test_the_usual_grid_takes_one_pulse():
    assert len(share_out(log_grid(0.01, 10, 13))) == 1


@pytest.mark.slow
@settings(max_examples=300)
@given(
    first=st.floats(-3, 2),
    steps=st.lists(st.floats(0.0045, 0.05) | st.floats(0.05, 2), max_size=120),
    switch_s=st.sampled_from([0, 0, 0.001, 0.02, 0.1]),
    single=st.booleans(),
)
def test_any_grid_fits_the_board_and_has_each_tau_in_a_window(first, steps, switch_s, single):
    taus_s = [10**first]
    for step in steps:
        taus_s += [taus_s[-1] * 10**step] if taus_s[-1] * 10**step <= 1000 else []
    assume(taus_s[0] >= 10 * switch_s)
    groups = share_out(taus_s, switch_s) if single else [(tau_s,) for tau_s in taus_s]
    assert sorted(tau_s for group in groups for tau_s in group) == taus_s
    for group in groups:
        layout = lay_out(group, taus_s[0], switch_s)
        spans = layout.spans
        assert len(spans) <= 50
        assert sum(span.bins for span in spans) <= 768
        assert all(1 <= span.stride <= 1024 and span.bins >= 6 for span in spans)
        assert all(earlier.end <= later.start for earlier, later in pairwise(spans))
        assert 0 <= spans[0].start < 128 < spans[0].end
        assert spans[-1].end <= 128 + layout.length + layout.tail
        assert 100 <= layout.tail <= 50_000
        *timed, opening, after = spans
        assert (128 + layout.length - opening.start) // opening.stride >= 6
        assert after.end - after.start > 9000  # Some cycles of the mains.
        for tau_s in group:
            [span] = [s for s in (*timed, opening) if s.start < 128 + tau_s * 1e5 < s.end]
            for delay_s in (0, switch_s):
                assert span.start < 128 + (tau_s + delay_s) * 1e5 < span.end
