"""The files of a store on S3, or on a server that speaks its protocol."""

import contextlib
import os
import re
from collections.abc import Iterator
from urllib.parse import parse_qsl

from pyarrow import fs

from bench.errors import InputError
from bench.history.folder import put_checked

_ADDRESS = re.compile(r"s3:[/\\]+([a-z0-9][a-z0-9._-]*(?:[/\\][^?]*)?)(?:\?(.*))?", re.IGNORECASE)
_OPTIONS = ("endpoint_override", "region", "scheme")
_CONNECT_S, _REQUEST_S, _ATTEMPTS = 5, 30, 3
_CHECKSUMS = "AWS_REQUEST_CHECKSUM_CALCULATION"


class Bucket:
    """Credentials come from AWS's usual variables and files, and are never stored or shown."""

    def __init__(self, address: str) -> None:
        self._root, options = _parse(address)
        self.endpoint = options.get("endpoint_override") or _setting(
            "AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL"
        )
        # Otherwise the library asks a cloud's metadata address for a region and for credentials,
        # which costs a bench PC seconds of waiting.
        os.environ.setdefault("AWS_EC2_METADATA_DISABLED", "true")
        # Otherwise it sends a body in chunks with a trailer, which some servers store whole.
        os.environ.setdefault(_CHECKSUMS, "when_required")
        self._s3 = fs.S3FileSystem(
            endpoint_override=self.endpoint,
            region=options.get("region") or _setting("AWS_REGION", "AWS_DEFAULT_REGION"),
            scheme=options.get("scheme"),
            connect_timeout=_CONNECT_S,
            request_timeout=_REQUEST_S,
            retry_strategy=fs.AwsStandardS3RetryStrategy(max_attempts=_ATTEMPTS),
            allow_delayed_open=True,
        )
        self._listed: dict[str, fs.FileInfo] = {}

    def __str__(self) -> str:
        return f"s3://{self._root}"

    def exists(self) -> bool:
        """Whether the bucket is there. The folder within it need not be.

        Only that folder is asked about, since the user's rights may end at it.
        """
        try:
            self._s3.get_file_info(fs.FileSelector(self._root))
        except FileNotFoundError:
            pass
        except OSError as error:
            if "NO_SUCH_BUCKET" in str(error):
                return False
            raise
        return True

    def folders(self, folder: str) -> list[str]:
        return sorted(entry.base_name for entry in self._entries(folder) if not entry.is_file)

    def names(self, folder: str) -> list[str]:
        found = {f"{folder}/{e.base_name}": e for e in self._entries(folder) if e.is_file}
        self._listed |= found
        return list(found)

    def size(self, name: str) -> int:
        return int(self._entry(name).size)

    def modified_ns(self, name: str) -> int:
        return int(self._entry(name).mtime_ns)

    def read(self, name: str, last: int | None = None) -> bytes:
        with self._if_there(name), self._s3.open_input_file(f"{self._root}/{name}") as file:
            if last is not None:
                file.seek(max(0, file.size() - last))
            return bytes(file.read())

    def put(self, name: str, content: bytes) -> None:
        """An object appears only once the last of it has arrived."""

        def write() -> None:
            with self._s3.open_output_stream(f"{self._root}/{name}", compression=None) as file:
                file.write(content)

        self._listed.pop(name, None)
        plain = os.environ.get(_CHECKSUMS, "").lower() == "when_required"
        advice = "check the server and any proxy" if plain else f"set {_CHECKSUMS}=when_required"
        put_checked(self, name, content, write, advice)

    def remove(self, name: str) -> None:
        with contextlib.suppress(FileNotFoundError), self._if_there(name):
            self._s3.delete_file(f"{self._root}/{name}")

    def _entries(self, folder: str) -> list[fs.FileInfo]:
        place = f"{self._root}/{folder}".rstrip("/")
        return list(self._s3.get_file_info(fs.FileSelector(place, allow_not_found=True)))

    def _entry(self, name: str) -> fs.FileInfo:
        with self._if_there(name):
            entry = self._listed.get(name) or self._s3.get_file_info(f"{self._root}/{name}")
        if not entry.is_file:
            raise FileNotFoundError(name)
        return entry

    @contextlib.contextmanager
    def _if_there(self, name: str) -> Iterator[None]:
        """Turn any error about an object that its folder does not list into FileNotFoundError.

        It may have been deleted while it was read. And S3 answers "access denied" for a missing
        object, to a user who may not list the whole bucket.
        """
        try:
            yield
        except OSError as error:
            self._listed.pop(name, None)
            if isinstance(error, FileNotFoundError) or name in self.names(name.rpartition("/")[0]):
                raise
            raise FileNotFoundError(name) from error


def _setting(*variables: str) -> str | None:
    return next(filter(None, map(os.environ.get, variables)), None)


def _parse(address: str) -> tuple[str, dict[str, str]]:
    """The bucket with its folder, and the options. No error repeats a possible secret."""
    if "@" in address:
        raise InputError(
            "keep credentials out of the store's address; "
            "set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY instead"
        )
    parts = _ADDRESS.fullmatch(address)
    steps = [step for step in re.split(r"[/\\]", parts[1]) if step] if parts else []
    if not parts or {".", ".."} & {*steps}:
        raise InputError("a store is a folder, or an address such as s3://bucket/history")
    options = dict(parse_qsl(parts[2] or "", keep_blank_values=True))
    if options.keys() - {*_OPTIONS} or options.get("scheme", "https") not in ("http", "https"):
        raise InputError(
            "the options of an s3:// address are endpoint_override, region, "
            "and scheme (http or https)"
        )
    return "/".join(steps), options
