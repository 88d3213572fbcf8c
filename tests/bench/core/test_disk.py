import ast
from pathlib import Path

import pytest

from bench.core import disk
from bench.core.disk import write_whole

ROOT = Path(__file__).parents[3]


@pytest.mark.parametrize(("refusals", "left"), [(5, b"new"), (1000, b"old")])
def test_a_file_that_windows_holds_open_is_replaced_later_or_left_whole(
    tmp_path, monkeypatch, refusals, left
):
    (path := tmp_path / "file").write_bytes(b"old")
    errors = [PermissionError(13, "The file is being used by another process")] * refusals
    replace = Path.replace

    def busy(source, target):
        if errors:
            raise errors.pop()
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", busy)
    monkeypatch.setattr(disk.time, "sleep", lambda _: None)
    if left == b"old":
        with pytest.raises(PermissionError):
            write_whole(path, b"new")
    else:
        write_whole(path, b"new")
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [left]


def moves_a_file(call):
    """A string's `replace` takes two arguments, and a date's takes keywords."""
    if not isinstance(call, ast.Call) or not isinstance(call.func, ast.Attribute):
        return False
    by_path = call.func.attr in ("replace", "rename") and len(call.args) == 1 and not call.keywords
    return by_path or ast.unparse(call.func) in ("os.replace", "os.rename", "shutil.move")


def test_only_one_module_moves_files_into_place():
    sources = (p for top in ("bench", "drivers", "flows") for p in (ROOT / top).rglob("*.py"))
    texts = {path: path.read_text(encoding="utf-8") for path in sources}
    movers = [
        path.relative_to(ROOT).as_posix()
        for path, text in texts.items()
        if any(f".{word}(" in text for word in ("replace", "rename", "move"))
        and any(map(moves_a_file, ast.walk(ast.parse(text))))
    ]
    assert movers == ["bench/core/disk.py"]
