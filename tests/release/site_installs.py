"""The last commit, installed as users install it: `make test-installs`. It needs a package index, and some minutes.

JIREI_TEST_PYTHONS names the interpreters, oldest first.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest
from support.manual import ROOT, make_data

PYTHONS = os.environ.get("JIREI_TEST_PYTHONS", "").split() or [sys.executable]
UV = Path(sys.executable).with_name("uv")
NOBODY = {"user": "nobody", "group": 65534, "extra_groups": []} if os.geteuid() == 0 else {}
BESIDE_HUGGING_FACE = """
import sys, datasets, zarr
from PIL import Image
assert datasets.Dataset.from_dict({"a": [1]})["a"][0] == 1 and "jirei.codec" not in sys.modules
assert zarr.open("a.zarr", mode="r")["cats/001.png"][:].tobytes() == Image.open("scans/cats/001.png").tobytes()
"""


def run(*command, status=0, **options):
    done = subprocess.run([*map(str, command)], capture_output=True, text=True, **options)
    assert done.returncode == status, f"{done.args}\n{done.stdout}{done.stderr}"
    return done.stdout + done.stderr


def install(folder, python, *requirements):
    """A new environment's folder of commands."""
    run(UV, "venv", "--python", python, folder / "env")
    run(UV, "pip", "install", "--python", folder / "env/bin/python", *requirements)
    return folder / "env/bin"


def main_job(commands, folder, environments=(None, None, None), **options):
    """Compress, verify and restore the folder's `scans`, each in its own environment variables."""
    jobs = ("compress scans a.zarr", "verify a.zarr --against scans", "restore a.zarr copy")
    _, verdict, _ = (
        run(commands / "jirei", *job.split(), "--workers", 1, cwd=folder, env=environment, **options)
        for job, environment in zip(jobs, environments, strict=True)
    )
    assert re.search("(?<!not )safe to delete", verdict)
    for original in filter(Path.is_file, (folder / "scans").rglob("*")):
        assert (folder / "copy" / original.relative_to(folder / "scans")).read_bytes() == original.read_bytes()


@pytest.fixture(scope="module")
def clone(tmp_path_factory):
    run("git", "clone", ROOT, folder := tmp_path_factory.mktemp("clone"))
    return folder


@pytest.fixture(scope="module")
def wheel(clone, tmp_path_factory):
    """Built from the source distribution, so that both must be whole."""
    run(UV, "build", "--python", sys.executable, "--out-dir", folder := tmp_path_factory.mktemp("dist"), clone)
    return next(folder.glob("*.whl"))


@pytest.fixture
def folder():
    """With made-up data. Unlike pytest's own folders, other users can reach it."""
    with tempfile.TemporaryDirectory() as name:
        os.chmod(name, 0o755)
        make_data(Path(name))
        yield Path(name)


@pytest.mark.parametrize("python", PYTHONS)
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_beside_hugging_faces_datasets(python, source, wheel, clone, folder):
    commands = install(folder, python, wheel if source == "wheel" else f"git+{clone.as_uri()}", "datasets")
    main_job(commands, folder)
    run(commands / "python", "-c", BESIDE_HUGGING_FACE, cwd=folder, env=os.environ | {"HF_HUB_OFFLINE": "1"})


@pytest.mark.parametrize("python", PYTHONS)
def test_the_extras_in_the_readme(python, clone, folder):
    (extras,) = re.findall(r'^pip install "\.(\[.*?\])"', (clone / "README.md").read_text(), re.MULTILINE)
    commands = install(folder, python, f"{clone}{extras}")
    write_optional_formats(folder / "scans")
    main_job(commands, folder)
    listing = run(commands / "jirei", "stats", "a.zarr", "--json", cwd=folder)
    assert "extra" not in listing
    assert all(f'"{format}"' in listing for format in ("dicom", "fits", "hdf5"))


def test_with_the_oldest_dependencies_allowed(clone, wheel, folder):
    oldest = "--resolution=lowest-direct", "--only-binary=:all:", "--requirements", clone / "pyproject.toml"
    commands = install(folder, PYTHONS[0], *oldest, "--extra=bench", wheel, "pytest>=8")
    main_job(commands, folder)
    run(commands / "pytest", "--quiet", "tests/datasets", "tests/datasets/formats/test_video.py", cwd=clone)


def test_as_a_user_who_can_write_neither_to_the_install_nor_to_a_home(wheel, folder):
    commands = install(folder, next(filter(others_can_run, [*PYTHONS, "/usr/bin/python3"])), wheel)
    (home := folder / "home").mkdir()
    for path in [home, folder / "env", *(folder / "env").rglob("*")]:
        if path.is_dir() and not path.is_symlink():
            path.chmod(0o555)
    (work := folder / "work").mkdir()
    (folder / "scans").rename(work / "scans")
    work.chmod(0o777)
    homes = (folder / "home" / "missing", home, home)
    main_job(commands, work, [{"PATH": os.defpath, "HOME": str(each), "TMPDIR": str(work)} for each in homes], **NOBODY)
    assert not any(home.iterdir())
    assert not any((folder / "env").rglob("jirei/**/__pycache__"))


def others_can_run(python):
    try:
        return subprocess.run([shutil.which(python), "-V"], capture_output=True, **NOBODY).returncode == 0
    except PermissionError:
        return False


def write_optional_formats(folder):
    import av
    import h5py
    from astropy.io import fits
    from pydicom.data import get_testdata_file

    shutil.copy(get_testdata_file("CT_small.dcm", download=False), folder)
    fits.writeto(folder / "sky.fits", np.add.outer(np.arange(200), np.arange(200)).astype(np.int16))
    with h5py.File(folder / "cube.h5", "w") as cube:
        cube["a"] = np.indices((8, 100, 100), np.uint16).sum(0)
    with av.open(folder / "film.mkv", "w") as out:
        stream = out.add_stream("mpeg4", 30, width=32, height=32)
        out.mux([*stream.encode(av.VideoFrame(32, 32)), *stream.encode(None)])


def test_a_missing_extra_is_named(wheel, folder):
    jirei = install(folder, PYTHONS[0], wheel) / "jirei"
    write_optional_formats(folder / "scans")
    # Without s3fs nothing is sent, and if it were, it would stay on this machine.
    no_cloud = {"AWS_ENDPOINT_URL": "http://127.0.0.1:9", "AWS_EC2_METADATA_DISABLED": "true"}
    no_cloud |= dict.fromkeys(["AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"], "testing")
    environment = os.environ | no_cloud | {"JIREI_CORPORA": str(folder / "corpora"), "PATH": str(jirei.parent)}
    unnamed = []
    for command, status, extras in [
        ("compress scans a.zarr --workers 1", 0, "dicom fits video volumes"),
        ("stats a.zarr --html a.html", 2, "report"),
        ("bench photos --codecs png,ffv1 --workers 1", 0, "report video"),
        ("bench photos --codecs jpeg", 2, "bench"),
        ("bench", 2, "bench"),
        ("sense clip.y4m clip.jrs", 2, "sensing"),
        ("recover clip.jrs back.y4m", 2, "sensing"),
        ("verify a.zarr --cluster slurm", 2, "cluster"),
        ("verify a.zarr --dashboard 8787", 2, "dashboard"),
        ("compress s3://bucket/scans b.zarr --workers 1", 2, "s3"),
        ("compress scans s3://bucket/b.zarr --workers 1", 2, "s3"),
        ("bench s3://bucket/scans", 2, "s3"),
        ("train s3://bucket/scans a.prior", 2, "s3"),
        ("stats s3://bucket/b.zarr", 2, "s3"),
    ]:
        said = run(jirei, *command.split(), status=status, cwd=folder, env=environment)
        unnamed += [(command, extra, said) for extra in extras.split() if not re.search(f"{extra}`? extra", said)]
    assert not unnamed, "\n".join(map(str, unnamed))
