import signal
import socket

import pytest

from bench.errors import InputError
from bench.history import views
from bench.history.views import connect
from tests.bench.history.records import cell
from tests.bench.history.stores import contents, rows


@pytest.mark.parametrize(
    "sql",
    [
        "COPY (SELECT 1) TO '{inside}'",
        "WITH x AS (COPY (SELECT 1) TO '{inside}') FROM x",
        "DESCRIBE WITH x AS (COPY (SELECT 1) TO '{inside}') FROM x",
        "SELECT 1; COPY (SELECT 1) TO '{inside}'",
        "EXPLAIN ANALYZE COPY (SELECT 1) TO '{inside}'",
        "FROM enable_logging(storage = 'file', storage_path = '{inside}')",
        "SELECT (FROM system.main.ENABLE_PROFILING(save_location = '{inside}'))",
        "FROM query('SELECT 1')",
        "ATTACH '{inside}.db'",
        "EXPORT DATABASE '{inside}'",
        "DELETE FROM results",
        "DROP VIEW results",
        "SET enable_external_access = true",
        "LOAD json",
        "FROM read_csv('{outside}')",
        "FROM '{outside}'",
        "FROM '{data}/../../outside.csv'",
    ],
)
def test_a_query_writes_nothing_and_reads_only_the_history(store, tmp_path, sql):
    outside, data = tmp_path / "outside.csv", store.path / "v1"
    outside.write_text("a\n1\n")
    before = contents(tmp_path)
    with pytest.raises(InputError, match=r"read-only|can read only|needs a SELECT"):
        rows(store, sql.format(inside=data / "new.csv", outside=outside, data=data))
    assert contents(tmp_path) == before


def test_a_query_opens_no_connection(store):
    settings = "enable_external_access autoinstall_known_extensions autoload_known_extensions"
    with socket.create_server(("127.0.0.1", 0)) as server, connect(store.path) as history:
        for setting in settings.split():
            assert history.query(f"SELECT current_setting('{setting}')").rows == [(False,)]
        address = f"http://127.0.0.1:{server.getsockname()[1]}"
        for sql in (f"FROM '{address}/a.csv'", f"INSTALL nothing FROM '{address}'"):
            with pytest.raises(InputError):
                history.query(sql)
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()


def test_ordinary_sql_is_allowed(store):
    store.add_results([cell(), cell("0002")])
    with connect(store.path) as history:
        for sql, expected in {
            "select max(serial) from results -- a remark": [("0002",)],
            'SELECT count(*) FROM "RESULTS";': [(2,)],
            "SELECT 1 UNION SELECT 1": [(1,)],
            "WITH RECURSIVE n(i) AS (SELECT 1 UNION SELECT 1 FROM n) FROM n": [(1,)],
            "SELECT round(sum(t), 9) FROM results, unnest(taus_s) u(t)": [(0.22,)],
            "PIVOT (SELECT verdict FROM results) ON verdict IN ('PASS', 'FAIL')": [(2, 0)],
        }.items():
            assert history.query(sql).rows == expected


def test_columns_of_one_name_are_all_kept(store):
    with connect(store.path) as history:
        assert history.query("SELECT 1 AS a, 2 AS a").records() == [{"a": 1, "a_1": 2}]


def test_an_endless_answer_is_refused(store, monkeypatch):
    monkeypatch.setattr(views, "MAX_VALUES", 1000)
    with pytest.raises(InputError, match="limit of 1,000 values"):
        rows(store, "FROM range(1000000000000)")


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs a timer's signal")
def test_ctrl_c_ends_a_long_query(store):
    before = signal.signal(signal.SIGPROF, signal.default_int_handler)
    try:
        with connect(store.path) as history:
            signal.setitimer(signal.ITIMER_PROF, 0.2)
            with pytest.raises(KeyboardInterrupt):
                history.query("SELECT count(*) FROM range(100000000000000) WHERE random() > 2")
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, before)


def test_a_mistyped_folder_is_not_an_empty_history(tmp_path):
    with pytest.raises(InputError, match="no history here"):
        connect(tmp_path / "histroy")
    assert not contents(tmp_path)
    assert rows(tmp_path, "SELECT serial, slope_f_per_ohm FROM results") == []
