import os
import pickle
import uuid

import fsspec
import pytest

from jirei.datasets import Tree

ZARR_GROUP = b'{"zarr_format": 3, "node_type": "group"}'


def fill(root, files):
    for name, content in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_bytes(content)


def kinds(entries):
    return [(entry.path, entry.kind) for entry in entries]


def test_a_local_tree_is_listed_whole_and_in_order(tmp_path):
    invalid = os.fsdecode(b"\xff.png")
    fill(tmp_path, {"b/猫 é.png": b"12", "a.tif": b"", invalid: b"", "b.png": b""})
    (tmp_path / "empty").mkdir()
    (tmp_path / "b/loop").symlink_to("..")
    (tmp_path / "dangling").symlink_to("/no/where")
    os.mkfifo(tmp_path / "pipe")
    os.utime(tmp_path / "b/猫 é.png", ns=(0, 1_234_567_890_123_456_789))
    (tmp_path / "b/猫 é.png").chmod(0o640)
    tree = pickle.loads(pickle.dumps(Tree(tmp_path)))
    entries = {entry.path: entry for entry in tree.entries()}
    assert kinds(entries.values()) == [
        ("a.tif", "file"),
        ("b", "folder"),
        ("b/loop", "link"),
        ("b/猫 é.png", "file"),
        ("b.png", "file"),
        ("dangling", "link"),
        ("empty", "folder"),
        ("pipe", "special"),
        (invalid, "file"),
    ]
    cat = entries["b/猫 é.png"]
    assert (cat.size, cat.mtime_ns, cat.mode) == (2, 1_234_567_890_123_456_789, 0o640)
    assert (entries["b/loop"].target, entries["dangling"].target) == ("..", "/no/where")
    assert tree.names("") == [(path, entry.kind == "folder") for path, entry in entries.items() if "/" not in path]
    assert all(tree.entry(path) == entry for path, entry in entries.items())


def test_an_archive_inside_its_source_is_left_out_however_it_is_spelt(tmp_path):
    fill(tmp_path, {"source/a": b"", "source/out/x.zarr/zarr.json": ZARR_GROUP, "source/out/x.zarr2": b""})
    (tmp_path / "alias").symlink_to("source")
    for source, archive in [("source", "alias/out/x.zarr/"), ("alias", "source/out/../out/x.zarr")]:
        tree, exclude = Tree(tmp_path / source), [f"file://{tmp_path}/{archive}"]
        assert [entry.path for entry in tree.entries(exclude=exclude)] == ["a", "out", "out/x.zarr2"]


def test_zarr_stores_are_units_and_lookalikes_are_not(tmp_path):
    files = {"v3/zarr.json": ZARR_GROUP, "v3/c/0": b"", "v2/.zarray": b'{"zarr_format": 2}', "odd/zarr.json": b"[1"}
    fill(tmp_path, files)
    tree = Tree(tmp_path)
    assert kinds(tree.entries()) == [("odd", "folder"), ("odd/zarr.json", "file"), ("v2", "store"), ("v3", "store")]
    assert [entry.path for entry in tree.entries("v3", stores=False)] == ["v3/c", "v3/c/0", "v3/zarr.json"]
    assert kinds(Tree(tmp_path / "v3").entries()) == [("", "store")]


def test_one_file_is_a_tree_even_behind_a_link(tmp_path):
    fill(tmp_path, {"a.png": b"abc", "other": b""})
    (tmp_path / "link.png").symlink_to("a.png")
    assert [(entry.path, entry.size) for entry in Tree(tmp_path / "link.png").entries()] == [("link.png", 3)]
    with pytest.raises(FileNotFoundError):
        Tree(tmp_path / "absent")


def test_listing_is_lazy_and_survives_a_folder_that_cannot_be_read(tmp_path):
    fill(tmp_path, {"a": b"", "c": b""})
    (tmp_path / "b").mkdir()
    entries = Tree(tmp_path).entries()
    assert next(entries).path == "a"
    (tmp_path / "b").rmdir()
    assert kinds(entries) == [("b", "unreadable"), ("c", "file")]


def test_a_tree_behind_fsspec():
    root = f"memory://{uuid.uuid4().hex}"
    memory = fsspec.filesystem("memory")
    memory.pipe(
        {f"{root}/{name}": b"abc" for name in ("b/c [1].png", "a", "out/x")} | {f"{root}/z/zarr.json": ZARR_GROUP}
    )
    tree = Tree(root + "/")
    entries = list(tree.entries(exclude=[f"{root}/out"]))
    assert kinds(entries) == [("a", "file"), ("b", "folder"), ("b/c [1].png", "file"), ("z", "store")]
    assert (entries[2].size, tree.open(entries[2].path).read()) == (3, b"abc")
    assert tree.entry("a") == entries[0]
    assert kinds(Tree(f"{root}/a").entries()) == [("a", "file")]
    memory.rm(root, recursive=True)
