import json
import os
import shutil
import threading

import numpy as np
import pytest
import zarr
from distributed import Client
from PIL import Image
from skimage.metrics import peak_signal_noise_ratio, structural_similarity
from support.scenes import read_clip, write_panning

from jirei.codec.sensing import Recovery
from jirei.pipeline import recover, sense
from jirei.pipeline.cli import main
from jirei.pipeline.errors import FileError, JobError
from jirei.pipeline.events import Advanced


@pytest.fixture(scope="module")
def client():
    options = {"processes": False, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "set_as_default": False}
    with Client(n_workers=1, threads_per_worker=2, protocol="tcp", **options) as client:
        yield client


@pytest.fixture(autouse=True)
def clip(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return write_panning("in.y4m")


def contents(path):
    with open(path, "rb") as file:
        return file.read()


@pytest.mark.parametrize(
    ("width", "height", "colour", "frames", "gop"),
    [(37, 29, "420mpeg2", 6, 4), (30, 24, "422p10", 3, 8), (24, 24, "444alpha", 3, 2), (33, 20, "mono16", 40, 3)],
)
def test_a_clip_comes_back_in_order_with_its_header_and_exact_keys(client, width, height, colour, frames, gop):
    clip, events = write_panning("in.y4m", width, height, colour, frames), []
    sent = sense("in.y4m", "a.jrs", gop=gop, rate=0.5)
    result = recover("a.jrs", "out.y4m", truth="in.y4m", client=client, on_event=events.append)
    header, recovered = read_clip("out.y4m")
    assert header == read_clip("in.y4m")[0]
    assert sent.bits_per_pixel == 8 * os.path.getsize("a.jrs") / (width * height * frames)
    assert sum(event.files for event in events if isinstance(event, Advanced)) == frames == sent.frames
    assert [score.frame for score in result.scores if score.key] == sorted({*range(0, frames, gop), frames - 1})
    peak = 2**header.bits - 1
    for score, truth, planes in zip(result.scores, clip, recovered, strict=True):
        if score.key:
            assert all(np.array_equal(*pair) for pair in zip(truth, planes, strict=True))
            continue
        psnr = [peak_signal_noise_ratio(*pair, data_range=peak) for pair in zip(truth, planes, strict=True)]
        assert score.psnr == pytest.approx(psnr)
        assert min(psnr) > 24
        options = {"data_range": peak, "gaussian_weights": True, "use_sample_covariance": False}
        assert score.ssim[0] == pytest.approx(structural_similarity(truth[0], planes[0], **options))


@pytest.mark.parametrize(("frames", "gop"), [(1, 8), (2, 8), (3, 1)])
def test_a_clip_of_key_frames_alone_is_exact(client, frames, gop):
    write_panning("in.y4m", frames=frames)
    sense("in.y4m", "a.jrs", gop=gop)
    assert recover("a.jrs", "out.y4m", truth="in.y4m", client=client).psnr is None
    assert contents("out.y4m") == contents("in.y4m")


def test_a_store_holds_plain_arrays_and_recovers_as_the_stream_does(client):
    clip = write_panning("in.y4m", colour="420jpeg", frames=4)
    sense("in.y4m", "a.zarr", rate=0.1)  # to be replaced
    for name in ("a.jrs", "a.zarr"):
        sense("in.y4m", name, matrix="random", seed=4, rate=0.25, step=2)
        recover(name, f"{name}.y4m", Recovery("both", iterations=10), client=client)
    assert contents("a.jrs.y4m") == contents("a.zarr.y4m")
    store = zarr.open("a.zarr", mode="r")
    assert (store["keys/2"][1] == clip[3][2]).all()
    assert store["measurements/0"].shape == (2, 320)
    assert not [name for name in os.listdir() if name.startswith(".")]


def alter_attribute(name, value):
    root = json.loads(contents("a.zarr/zarr.json"))
    root["attributes"]["jirei_sensing"][name] = value
    with open("a.zarr/zarr.json", "w") as file:
        json.dump(root, file)


@pytest.mark.parametrize(
    "damage",
    [
        lambda: shutil.rmtree("a.zarr/measurements/0/c/1"),
        lambda: shutil.rmtree("a.zarr/keys/0/c/1"),
        lambda: shutil.rmtree("a.zarr/checksums"),
        lambda: os.truncate("a.zarr/measurements/0/c/2/0", 20),
        lambda: alter_attribute("step", 3.0),
        lambda: alter_attribute("sizes", "none"),
    ],
)
def test_a_damaged_store_is_named_and_writes_nothing(client, damage):
    sense("in.y4m", "a.zarr")
    damage()
    with pytest.raises(FileError, match=r"a\.zarr: .*the store is damaged"):
        recover("a.zarr", "out.y4m", "zero-fill", client=client)
    assert sorted(os.listdir()) == ["a.zarr", "in.y4m"]


def test_a_folder_of_other_things_is_never_replaced():
    os.makedirs("a.zarr/precious")
    with pytest.raises(JobError, match="not a sensing store"):
        sense("in.y4m", "a.zarr")
    assert os.listdir("a.zarr") == ["precious"]


def test_frames_leave_through_a_pipe_while_the_camera_still_runs():
    sense("in.y4m", "a.jrs")
    data, expected = contents("in.y4m"), contents("a.jrs")
    os.mkfifo("camera"), os.mkfifo("link")
    sender = threading.Thread(target=sense, args=("camera", "link"), daemon=True)
    sender.start()
    with open("camera", "wb", buffering=0) as camera:
        camera.write(data)
        with open("link", "rb") as link:
            early = link.read(len(expected) // 2)
            camera.close()
            assert early + link.read() == expected
    sender.join()


def test_the_commands_report_and_plot_each_frame(client, capsys):
    assert main(["sense", "in.y4m", "a.jrs", "--matrix", "dct", "--gop", "4"]) == 0
    assert "lossy" in capsys.readouterr().err
    assert main(["recover", "a.jrs", "out.y4m", "--truth", "in.y4m", "--scheduler", client.scheduler.address]) == 0
    head, *rows, mean = capsys.readouterr().out.splitlines()
    assert head.split() == ["frame", "kind", "psnr_y", "ssim_y"]
    assert [row.split()[1] for row in rows] == ["key", "measured", "measured", "measured", "key", "key"]
    expected = np.mean([float(row.split()[2]) for row in rows[1:4]])
    assert float(mean.split("PSNR")[1].split()[0]) == pytest.approx(expected, abs=0.011)
    assert len(Image.open("out.quality.png").getcolors(1 << 20)) > 50


@pytest.mark.parametrize(
    ("command", "status", "message"),
    [
        ("sense in.y4m b.jrs --rate 0", 2, "rate must be above 0 and at most 1, not 0"),
        ("sense in.y4m b.jrs --rate 1.5", 2, "not 1.5"),
        ("sense in.y4m in.y4m", 2, "in.y4m is the input"),
        ("sense in.y4m short.y4m", 2, "short.y4m exists and is not a jirei sensing stream"),
        ("recover a.jrs cut.jrs", 2, "cut.jrs is a jirei bitstream itself"),
        ("sense absent.y4m b.jrs", 2, "absent.y4m: No such file"),
        ("sense a.jrs b.jrs", 1, "a.jrs: it does not start as a Y4M stream"),
        ("sense cut.y4m b.jrs", 1, "cut.y4m: the clip is cut off in frame 5"),
        ("sense cut.y4m b.zarr", 1, "cut.y4m: the clip is cut off in frame 5"),
        ("sense hd.y4m b.jrs", 1, "hd.y4m: the clip has no frames"),
        (
            "sense hd.y4m b.jrs --matrix random",
            2,
            "hd.y4m: a random matrix for 1920 × 1080 frames at rate 0.3 takes 5,",
        ),
        ("recover cut.jrs b.y4m", 1, "cut.jrs: the stream is truncated"),
        ("recover in.y4m b.y4m", 1, "in.y4m: this is not a sensing stream"),
        ("recover . b.y4m", 1, "not a sensing store"),
        ("recover a.jrs in.y4m --truth in.y4m", 2, "in.y4m is the input"),
        ("recover a.jrs b.y4m --truth short.y4m", 2, "short.y4m has 2 frames, but 6 were sensed"),
        ("recover a.jrs b.y4m --truth hd.y4m", 2, "hd.y4m has 1920 × 1080 mono frames, but 40 × 32 mono"),
        ("recover a.jrs b.y4m --plot b.png", 2, "needs --truth"),
        ("recover a.jrs b.y4m --truth in.y4m --plot b.txt", 2, "must end in"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(tmp_path, capsys, command, status, message):
    sense("in.y4m", "a.jrs")
    write_panning("short.y4m", frames=2)
    (tmp_path / "hd.y4m").write_bytes(b"YUV4MPEG2 W1920 H1080 Cmono\n")
    (tmp_path / "cut.y4m").write_bytes(contents("in.y4m")[:-9])
    (tmp_path / "cut.jrs").write_bytes(contents("a.jrs")[:-20])
    before = {name: contents(name) for name in os.listdir()}
    assert main(command.split()) == status
    assert message in capsys.readouterr().err
    assert {name: contents(name) for name in os.listdir()} == before


@pytest.mark.parametrize(
    ("command", "warning"),
    [
        ("sense in.y4m b.jrs --seed 3", "--seed has no effect without --matrix random"),
        ("sense in.y4m b.jrs --seed 3 --matrix random", None),
        ("recover a.jrs b.y4m --coefficient-loss l1", "no effect without --method sparse or both"),
        ("recover a.jrs b.y4m --search 2", None),
        ("recover a.jrs b.mp4", "b.mp4 will be a Y4M clip"),
    ],
)
def test_what_will_not_do_as_it_says_gets_a_warning(client, capsys, command, warning):
    sense("in.y4m", "a.jrs")
    cluster = ["--scheduler", client.scheduler.address] if command.startswith("recover") else []
    assert main([*command.split(), *cluster]) == 0
    log = capsys.readouterr().err
    assert warning in log if warning else "no effect" not in log and "Y4M" not in log
