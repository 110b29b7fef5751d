"""The two places for the archive's files: a local folder, or an S3 bucket.

A file is there whole or not at all, and durable once the call returns. Every failure is an `OSError`,
and only a file that the store knows to be absent is a `FileNotFoundError`.
"""

import os
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from engine.basics.errors import InputError
from publishers.disk import flush

_ABANDONED_SECONDS = 3600


class Folder:
    """An archive's files in a local folder."""

    def __init__(self, root: Path) -> None:
        self._root = root.absolute()

    def __str__(self) -> str:
        return str(self._root)

    def read(self, name: str) -> bytes:
        return (self._root / name).read_bytes()

    def create(self, name: str, data: bytes) -> bool:
        """Writes a new file. If the name is taken, it changes nothing and returns False."""
        path = self._root / name
        with self._draft(path, data) as draft:
            try:
                os.link(draft, path)
            except FileExistsError:
                return False
        return True

    def replace(self, name: str, data: bytes) -> None:
        with self._draft(self._root / name, data) as draft:
            draft.replace(self._root / name)

    @contextmanager
    def _draft(self, path: Path, data: bytes) -> Iterator[Path]:
        # Drafts lie apart, so that nobody who reads a table's folder meets half a file.
        drafts = self._root / ".drafts"
        _make_folder(drafts)
        _make_folder(path.parent)
        for left in drafts.iterdir():
            with suppress(FileNotFoundError):
                if left.stat().st_mtime < time.time() - _ABANDONED_SECONDS:
                    left.unlink()
        draft = drafts / uuid.uuid4().hex
        try:
            with draft.open("wb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            yield draft
            flush(path.parent)
        finally:
            draft.unlink(missing_ok=True)

    def delete(self, name: str) -> None:
        (self._root / name).unlink(missing_ok=True)

    def files(self, folder: str) -> list[str]:
        """Returns the names of all files below a folder, in order."""
        names = []
        for entry in self._entries(folder):
            name = f"{folder}/{entry.name}"
            names += self.files(name) if entry.is_dir() else [name]
        return sorted(names)

    def folders(self, folder: str) -> list[str]:
        return sorted(f"{folder}/{entry.name}" for entry in self._entries(folder) if entry.is_dir())

    def _entries(self, folder: str) -> list[os.DirEntry[str]]:
        try:
            return [entry for entry in os.scandir(self._root / folder) if not entry.name.startswith(".")]
        except FileNotFoundError:
            return []


def _make_folder(folder: Path) -> None:
    if not folder.is_dir():
        _make_folder(folder.parent)
        folder.mkdir(exist_ok=True)
        flush(folder.parent)


class Bucket:
    """An archive's files on S3. Credentials and region come from where the AWS tools look for them."""

    def __init__(self, url: str, endpoint: str | None) -> None:
        try:
            import boto3
            from botocore.config import Config
        except ImportError:
            raise InputError(f"An archive at {url} needs boto3. Run: pip install 'tickdex[s3]'") from None
        self._url = url.rstrip("/")
        self._bucket, _, prefix = self._url.removeprefix("s3://").partition("/")
        self._prefix = prefix + "/" if prefix else ""
        config = Config(
            connect_timeout=5, read_timeout=30, max_pool_connections=16, retries={"total_max_attempts": 2}
        )
        try:
            self._client = boto3.Session().client("s3", endpoint_url=endpoint, config=config)
        except ValueError as error:
            raise InputError(f"[archive] endpoint: {error}. Write it like https://host:9000.") from None

    def __str__(self) -> str:
        return self._url

    @contextmanager
    def _request(self, name: str) -> Iterator[None]:
        from botocore.exceptions import BotoCoreError, ClientError

        try:
            yield
        except ClientError as error:
            kinds = {"NoSuchKey": FileNotFoundError, "PreconditionFailed": FileExistsError}
            kind = kinds.get(error.response["Error"].get("Code"), OSError)
            raise kind(f"{self._url}/{name}: {error}") from None
        except BotoCoreError as error:
            raise OSError(f"{self._url}/{name}: {error}") from None

    def read(self, name: str) -> bytes:
        with self._request(name):
            return bytes(self._client.get_object(Bucket=self._bucket, Key=self._prefix + name)["Body"].read())

    def create(self, name: str, data: bytes) -> bool:
        with suppress(FileExistsError), self._request(name):
            self._client.put_object(Bucket=self._bucket, Key=self._prefix + name, Body=data, IfNoneMatch="*")
            return True
        return False

    def replace(self, name: str, data: bytes) -> None:
        with self._request(name):
            self._client.put_object(Bucket=self._bucket, Key=self._prefix + name, Body=data)

    def delete(self, name: str) -> None:
        with self._request(name):
            self._client.delete_object(Bucket=self._bucket, Key=self._prefix + name)

    def files(self, folder: str) -> list[str]:
        return self._list(folder, "Contents", "Key")

    def folders(self, folder: str) -> list[str]:
        return self._list(folder, "CommonPrefixes", "Prefix", Delimiter="/")

    def _list(self, folder: str, section: str, key: str, **options: str) -> list[str]:
        with self._request(folder):
            listing = self._client.get_paginator("list_objects_v2")
            pages = listing.paginate(Bucket=self._bucket, Prefix=f"{self._prefix}{folder}/", **options)
            names = [item[key] for page in pages for item in page.get(section, ())]
        if section == "Contents":
            # Web consoles mark a folder with such an empty object.
            names = [name for name in names if not name.endswith("/")]
        return sorted(name.removeprefix(self._prefix).rstrip("/") for name in names)


Store = Folder | Bucket
