"""From what a user gives as a store to its files."""

import os
from pathlib import Path

import platformdirs

from bench.history.folder import Files, Folder
from bench.history.format import layout


def cache_folder(name: str) -> Path:
    """For this user's files that can be deleted at any time."""
    cache = os.environ.get("CAPBENCH_STATE") or platformdirs.user_cache_dir("capbench", False)
    return Path(cache, name).resolve()


def open_files(store: Path | str) -> Files:
    """A folder, or the bucket behind an `s3://` address."""
    if layout.is_remote(store):
        from bench.history.bucket import Bucket

        return Bucket(str(store))
    return open_for_reading(store)


def open_for_reading(store: Path | str) -> Folder:
    """A folder that DuckDB can read: the store's own, or the mirror of a bucket."""
    if layout.is_remote(store):
        from bench.history.bucket import Bucket
        from bench.history.mirror import Mirror

        return Mirror(Bucket(str(store)))
    return Folder(Path(store).expanduser().resolve())
