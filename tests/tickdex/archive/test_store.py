import os

import pytest

from tickdex.archive.store import Bucket, Folder


@pytest.fixture(params=["folder", "bucket"])
def store(request, tmp_path):
    if request.param == "folder":
        return Folder(tmp_path / "archive")
    server = request.getfixturevalue("s3")
    return Bucket(f"s3://{server.bucket}/indices/main/", server.endpoint)


def test_a_file_is_created_once_and_found_by_listing(store):
    assert store.files("a") == store.folders("a") == []
    assert store.create("a/y/2", b"first")
    assert not store.create("a/y/2", b"second")
    store.replace("a/x/1", b"old")
    store.replace("a/x/1", b"new")
    store.create("ab/3", b"")

    assert (store.read("a/y/2"), store.read("a/x/1")) == (b"first", b"new")
    assert store.files("a") == ["a/x/1", "a/y/2"]
    assert store.folders("a") == ["a/x", "a/y"]
    store.delete("a/x/1")
    store.delete("a/x/1")
    with pytest.raises(FileNotFoundError):
        store.read("a/x/1")


def test_a_write_that_fails_leaves_nothing_behind(tmp_path, monkeypatch):
    store = Folder(tmp_path)
    store.create("a/1", b"")

    def full(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        store.create("a/2", b"data")
    assert [path.name for path in tmp_path.rglob("*") if path.is_file()] == ["1"]


def test_a_missing_bucket_is_not_an_empty_archive(s3):
    store = Bucket("s3://misspelt", s3.endpoint)
    for call in store.files, store.read:
        with pytest.raises(OSError, match="NoSuchBucket") as raised:
            call("manifest")
        assert not isinstance(raised.value, FileNotFoundError)
