import os
from pathlib import Path

import pytest

from irstream import storage
from irstream.errors import InputError, NotFoundError, PermanentStorageError
from irstream.storage import publish_folder, read_file, redact, write_file


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("s3://key:se/cr+et@bucket/a", "s3://***@bucket/a"),
        ("read https://token@host/a?sig=abc&x=1 failed", "read https://***@host/a?*** failed"),
        ("http://host:8080/a@b", "http://host:8080/a@b"),
        ("/data/what?.csv", "/data/what?.csv"),
    ],
)
def test_only_secrets_are_hidden(text, expected):
    assert redact(text) == expected


def test_a_file_is_replaced_and_leaves_no_draft(tmp_path):
    for content in (b"old", b"new"):
        write_file(tmp_path / "sub/a::b", content)
    assert read_file(tmp_path / "sub/a::b") == b"new"
    assert len(list((tmp_path / "sub").iterdir())) == 1
    with pytest.raises(NotFoundError):
        read_file(tmp_path / "typo")
    with pytest.raises(PermanentStorageError):
        read_file(tmp_path)


def test_an_unknown_protocol_is_refused_without_its_password():
    with pytest.raises(InputError) as caught:
        read_file("nosuch://user:hunter2@place/a")
    assert "hunter2" not in str(caught.value)


@pytest.mark.parametrize("platform", ["linux", "darwin"])
def test_a_folder_is_the_old_or_the_new(tmp_path, monkeypatch, platform):
    def publish(name, fail=False, **options):
        with publish_folder(tmp_path / "out", **options) as draft:
            Path(draft, name).touch()
            if fail:
                raise KeyboardInterrupt

    def contents():
        return sorted(str(path.relative_to(tmp_path)) for path in tmp_path.rglob("*"))

    monkeypatch.setattr("sys.platform", platform)
    publish("old")
    with pytest.raises(InputError, match="--overwrite"):
        publish("new")
    with pytest.raises(KeyboardInterrupt):
        publish("new", fail=True, overwrite=True)
    assert contents() == ["out", "out/old"]
    publish("new", overwrite=True)
    assert contents() == ["out", "out/new"]


def test_a_draft_is_removed_although_a_file_vanishes_meanwhile(tmp_path, monkeypatch):
    def too_late(*arguments, **keywords):
        unlink(*arguments, **keywords)
        raise FileNotFoundError

    unlink = os.unlink
    with storage.draft_folder(tmp_path / "out") as draft:
        for name in "abcde":
            (tmp_path / draft / name).touch()
        monkeypatch.setattr(os, "unlink", too_late)
    assert list(tmp_path.iterdir()) == []
