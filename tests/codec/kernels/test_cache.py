"""Where compiled kernels go when the usual place will not do."""

import errno
import fcntl
import os
import tempfile

import numba
import pytest

from jirei.codec.kernels.compiled import cache


@pytest.fixture
def homeless(tmp_path, monkeypatch):
    """Asks for the cache folder as a new process would, whose own cannot be made."""
    (tmp_path / "file").touch()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))

    def ask():
        monkeypatch.setenv("JIREI_CACHE_DIR", str(tmp_path / "file"))
        return cache.cache_folder.__wrapped__()

    return ask


def test_without_a_home_every_run_shares_a_private_folder(homeless, tmp_path, caplog):
    assert homeless() == homeless() == tmp_path / f"jirei-{os.getuid()}" / "kernels"
    assert "JIREI_CACHE_DIR" in caplog.text


@pytest.mark.parametrize("fault", ["open to others", "a link"])
def test_a_folder_that_others_could_have_filled_is_passed_over(homeless, tmp_path, fault):
    planted = tmp_path / f"jirei-{os.getuid()}"
    if fault == "a link":
        (tmp_path / "elsewhere").mkdir(0o700)
        planted.symlink_to("elsewhere")
    else:
        planted.mkdir()
        planted.chmod(0o777)
    assert homeless().is_dir()
    assert not any(planted.iterdir())


def test_kernels_still_run_if_numba_changes_its_cache(monkeypatch, caplog):
    monkeypatch.delattr("numba.core.caching.InTreeCacheLocator")
    for name in "_cache_class", "_warn_once":
        monkeypatch.setattr(cache, name, getattr(cache, name).__wrapped__)
    double = cache.keep_on_disk(numba.njit(lambda x: 2 * x))
    with cache.compiling_once(double, "doubling"):
        assert double(4) == 8
    assert "each process compiles" in caplog.text


def triple(x):
    return 3 * x


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP])
def test_kernels_compile_on_a_disk_without_locks(monkeypatch, tmp_path, code):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(cache, "_folder_for", lambda package: tmp_path)
    monkeypatch.setattr(fcntl, "flock", refuse)
    kernel = cache.keep_on_disk(numba.njit(triple))
    with cache.compiling_once(kernel, "tripling"):
        assert kernel(4) == 12
    assert (tmp_path / "tripling.done").exists()


def test_kernels_compile_where_their_folder_cannot_be_written(monkeypatch, tmp_path):
    (tmp_path / "file").touch()
    monkeypatch.setattr(cache, "_folder_for", lambda package: tmp_path / "file" / "kernels")
    kernel = cache.keep_on_disk(numba.njit(triple))
    with cache.compiling_once(kernel, "tripling"):
        assert kernel(4) == 12
