import pytest
from support.stills import noise, take_apart, with_pillow

from jirei.datasets import Damaged, NotCodable
from jirei.datasets.source import Unrecognised


@pytest.mark.parametrize("kind", ["WebP"])
def test_other_image_formats_are_named(kind):
    with pytest.raises(NotCodable, match=kind):
        take_apart(with_pillow(noise((16, 16, 3)), kind) + b"appended by a phone")


def test_a_jpeg_cut_short_is_damaged_though_its_thumbnail_ends():
    data = with_pillow(noise((32, 32, 3)), "JPEG", comment=b"\xff\xd9")
    with pytest.raises(Damaged, match="cut short"):
        take_apart(data[:-100])


def test_a_webp_cut_short_is_damaged():
    with pytest.raises(Damaged, match="cut short"):
        take_apart(with_pillow(noise((32, 32, 3)), "WebP")[:-2])


@pytest.mark.parametrize("data", [b"", bytes(99), b"labels"])
def test_a_file_in_no_known_format_is_told_from_one_that_is_not_recoded(data):
    with pytest.raises(Unrecognised):
        take_apart(data)
    with pytest.raises(NotCodable) as refusal:
        take_apart(with_pillow(noise((4, 4)), "WebP") + data)
    assert refusal.type is NotCodable
