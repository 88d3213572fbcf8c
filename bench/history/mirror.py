"""Reading a store on S3 through copies on the local disk, so that DuckDB needs no network."""

import contextlib
import os
from pathlib import Path

from bench.history.bucket import Bucket
from bench.history.folder import Folder
from bench.history.format import layout, manifest
from bench.history.format.manifest import DamagedFileError
from bench.history.places import cache_folder


class Mirror(Folder):
    """Listings always come from the bucket. A file is fetched when first needed, and kept."""

    def __init__(self, bucket: Bucket) -> None:
        place = layout.fingerprint(f"{bucket.endpoint} {bucket}")
        super().__init__(cache_folder("mirrors") / place)
        self._bucket = bucket
        self._copies = Folder(self.root)
        self._fresh: set[str] = set()

    def __str__(self) -> str:
        return str(self._bucket)

    def folders(self, folder: str) -> list[str]:
        return self._bucket.folders(folder)

    def names(self, folder: str) -> list[str]:
        names = self._bucket.names(folder)
        for gone in filter(layout.is_data, {*self._copies.names(folder)} - {*names}):
            with contextlib.suppress(OSError):
                self._copies.remove(gone)
        return names

    def path(self, name: str) -> Path:
        path = self.root / name
        if name not in self._fresh or not path.exists():
            modified_ns = self._bucket.modified_ns(name)
            if not self._is_copy(name, modified_ns):
                self._copies.put(name, self._bucket.read(name))
                os.utime(path, ns=(modified_ns, modified_ns))
            self._fresh.add(name)
        return path

    def read(self, name: str, last: int | None = None) -> bytes:
        if last is not None and name not in self._fresh:
            return self._bucket.read(name, last)
        self.path(name)
        return self._copies.read(name, last)

    def _is_copy(self, name: str, modified_ns: int) -> bool:
        try:
            found = (self.root / name).stat()
            same = (found.st_size, found.st_mtime_ns) == (self._bucket.size(name), modified_ns)
            return same and bool(manifest.check(self._copies.read(name)))
        except (FileNotFoundError, DamagedFileError):
            return False
