"""The three kinds of destination for close files: a folder, an S3 bucket and an SFTP server.

Each has a blocking `put` that never overwrites anything, and raises `OSError` if it should be tried again.
In a folder and over SFTP, a set is written as a draft and then renamed, so all its files appear at once.
S3 cannot rename, so there the files appear one by one, with the checksums last.
"""

import logging
import os
import posixpath
import shutil
import time
import uuid
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import Any
from urllib.parse import unquote, urlsplit

from engine.basics.errors import InputError
from publishers.disk import flush
from publishers.files.known_hosts import KnownHost
from publishers.files.sets import CHECKSUMS, FileSet
from publishers.files.settings import Destination

DRAFTS = ".drafts"
ABANDONED_AFTER = 3600  # Seconds after which nobody can still be writing a draft.
TIMEOUT = 15


class ConflictError(Exception):
    """The destination already has a set with this name and different content."""


def open_store(destination: Destination) -> "Folder | Bucket | Sftp":
    if destination.scheme == "s3":
        return Bucket(destination)
    return Sftp(destination) if destination.scheme else Folder(Path(destination.url).expanduser())


class Folder:
    """A destination on a local or mounted disk."""

    def __init__(self, root: Path) -> None:
        self._root = root.absolute()

    def put(self, files: FileSet) -> None:
        final, drafts = self._root / files.folder, self._root / DRAFTS
        if not final.exists():
            draft = drafts / _draft_name()
            draft.mkdir(parents=True)
            try:
                for name, data in files.files.items():
                    (draft / name).write_bytes(data)
                    flush(draft / name)
                flush(draft)
                final.parent.mkdir(parents=True, exist_ok=True)
                draft.rename(final)
            finally:
                for name in (draft.name, *_abandoned(each.name for each in drafts.iterdir())):
                    shutil.rmtree(drafts / name, ignore_errors=True)
        else:
            with suppress(FileNotFoundError):  # The recipient may have collected the files already.
                _require_same((final / CHECKSUMS).read_bytes(), files.files[CHECKSUMS])
        for folder in PurePosixPath(files.folder).parents:
            flush(self._root / folder)


class Bucket:
    """A destination on S3. Credentials and region come from where the AWS tools look for them."""

    def __init__(self, destination: Destination) -> None:
        try:
            import boto3  # noqa: F401
        except ImportError:
            raise InputError(f"{destination.url} needs boto3. Run: pip install 'tickdex[s3]'") from None
        self._bucket, _, self._prefix = destination.url.removeprefix("s3://").partition("/")
        self._endpoint = destination.endpoint

    def put(self, files: FileSet) -> None:
        import boto3
        from botocore.config import Config
        from botocore.exceptions import BotoCoreError, ClientError

        config = Config(connect_timeout=TIMEOUT, read_timeout=TIMEOUT, retries={"total_max_attempts": 1})
        try:
            # A new client each time, so that credentials which were missing or have changed are found.
            client = boto3.Session().client("s3", endpoint_url=self._endpoint, config=config)
            for name, data in files.files.items():
                where = {"Bucket": self._bucket, "Key": posixpath.join(self._prefix, files.folder, name)}
                try:
                    client.put_object(**where, Body=data, IfNoneMatch="*")
                except ClientError as error:
                    if error.response["Error"].get("Code") != "PreconditionFailed":
                        raise
                    _require_same(client.get_object(**where)["Body"].read(), data)
        except (BotoCoreError, ClientError, ValueError) as error:
            raise OSError(str(error)) from None


class Sftp:
    """A destination on an SFTP server. Credentials are sent only if its host key is in `known_hosts`."""

    def __init__(self, destination: Destination) -> None:
        try:
            import paramiko
        except ImportError:
            raise InputError(f"{destination.url} needs paramiko. Run: pip install 'tickdex[sftp]'") from None
        logging.getLogger("paramiko").setLevel(logging.CRITICAL)  # What paramiko would log, it also raises.
        self._address = address = urlsplit(destination.url)
        self._root = PurePosixPath(unquote(f"{address.path}/").removeprefix("/~/"))
        self._known_hosts = Path(destination.known_hosts or "~/.ssh/known_hosts").expanduser()
        if not self._known_hosts.is_file():
            raise InputError(
                f"{destination.url} needs the server's host key, and {self._known_hosts} does not exist. "
                "Get the key from the server's operator, and name its file in known_hosts."
            )
        password = os.environ.get(destination.password_env or "")
        if destination.password_env and not password:
            raise InputError(
                f"The environment variable that password_env names for {destination.url} is not set."
            )
        self._login: dict[str, Any] = {"password": password}
        if destination.key_file:
            try:
                path = Path(destination.key_file).expanduser()
                self._login = {"pkey": paramiko.PKey.from_path(path, password.encode() if password else None)}
            except (OSError, ValueError, TypeError, paramiko.SSHException, paramiko.UnknownKeyType) as error:
                raise InputError(
                    f"{destination.key_file} cannot be read as an SSH private key ({type(error).__name__}). "
                    "If it has a passphrase, name its variable in password_env."
                ) from None

    def put(self, files: FileSet) -> None:
        import paramiko

        host, port = self._address.hostname or "", self._address.port or 22
        # The file is read each time, so that a correction to it needs no restart.
        known = KnownHost(self._known_hosts, host, port)

        class CheckHostKey(paramiko.MissingHostKeyPolicy):  # type: ignore[misc]
            """paramiko is given no keys, so it asks this about every server before it logs in."""

            def missing_host_key(self, client: object, hostname: str, key: Any) -> None:
                known.check(key.asbytes())

        def transport(*args: Any, **options: Any) -> Any:
            made = paramiko.Transport(*args, **options)
            offered = made.get_security_options()
            offered.key_types = sorted(offered.key_types, key=known.has_key_for, reverse=True)
            return made

        timeouts = dict.fromkeys(("timeout", "banner_timeout", "auth_timeout", "channel_timeout"), TIMEOUT)
        try:
            with paramiko.SSHClient() as ssh:
                ssh.set_missing_host_key_policy(CheckHostKey())
                ssh.connect(
                    host, port, unquote(self._address.username or ""), transport_factory=transport,
                    allow_agent=False, look_for_keys=False, **self._login, **timeouts,
                )  # fmt: skip
                channel = ssh.get_transport().open_session(timeout=TIMEOUT)
                channel.settimeout(TIMEOUT)
                channel.invoke_subsystem("sftp")
                self._put(paramiko.SFTPClient(channel), files)
        except (paramiko.SSHException, paramiko.SFTPError, EOFError) as error:
            raise OSError(str(error) or "the server hung up") from None

    def _put(self, sftp: Any, files: FileSet) -> None:
        final, drafts = self._root / files.folder, self._root / DRAFTS
        if _exists(sftp, final):
            with suppress(FileNotFoundError), sftp.open(str(final / CHECKSUMS)) as file:
                _require_same(file.read(), files.files[CHECKSUMS])
            return
        draft = drafts / _draft_name()
        _make_folder(sftp, draft)
        for name in _abandoned(sftp.listdir(str(drafts))):
            with suppress(OSError):
                for left in sftp.listdir(str(drafts / name)):
                    sftp.remove(str(drafts / name / left))
                sftp.rmdir(str(drafts / name))
        for name, data in files.files.items():
            with sftp.open(str(draft / name), "wb") as file:
                file.write(data)
            if sftp.stat(str(draft / name)).st_size != len(data):  # paramiko does not report a failed close.
                raise OSError(f"the server kept only part of {name}")
        _make_folder(sftp, final.parent)
        sftp.rename(str(draft), str(final))


def _exists(sftp: Any, path: PurePosixPath) -> bool:
    try:
        sftp.stat(str(path))
    except FileNotFoundError:
        return False
    return True


def _make_folder(sftp: Any, path: PurePosixPath) -> None:
    if path != path.parent and not _exists(sftp, path):
        _make_folder(sftp, path.parent)
        sftp.mkdir(str(path))


def _draft_name() -> str:
    return f"{int(time.time())}-{uuid.uuid4().hex}"


def _abandoned(drafts: Iterable[str]) -> list[str]:
    """Returns the names of the drafts that are too old for anyone to be writing them still."""
    begun = {name: name.partition("-")[0] for name in drafts}
    return [name for name, at in begun.items() if at.isdecimal() and int(at) < time.time() - ABANDONED_AFTER]


def _require_same(found: bytes, ours: bytes) -> None:
    if found != ours:
        raise ConflictError
