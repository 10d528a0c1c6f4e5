import io

import numpy as np
import pytest

from jirei.datasets import Damaged
from jirei.datasets.views import ReadOnly, Spliced


def test_a_view_whose_data_ends_early_is_damaged():
    class Short(ReadOnly):
        def fetch(self, start, stop):
            return b"abc"[start:stop]

    with pytest.raises(Damaged, match="ends at byte 3"):
        Short(5).read()


def test_spliced_stretches_have_zeros_between_them():
    sources, starts, lengths = np.array([[4, 9, 0], [0, 3, 3], [2, 0, 3]])
    file, expected = Spliced(io.BytesIO(b"abcdefghi"), sources, starts, lengths), b"ef\0abc"
    for start in range(len(expected) + 1):
        file.seek(start)
        assert file.read(3) == expected[start : start + 3]
