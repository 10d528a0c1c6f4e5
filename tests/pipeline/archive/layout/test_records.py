from hypothesis import given
from hypothesis import strategies as st

from jirei.pipeline.archive.layout.records import Piece, Record, Records, dump_records

NUMBERS = st.integers(-3, 3) | st.integers(-(2**63), 2**63)
PIECES = st.builds(Piece, st.sampled_from("ab"), st.integers(0, 99), st.integers(1, 99))
FIELDS = {"path": st.text(min_size=1), "mtime_ns": st.none() | NUMBERS, "stamp": NUMBERS, "piece": st.none() | PIECES}
RECORDS = st.fixed_dictionaries(FIELDS).map(lambda fields: Record(**fields))


@given(st.lists(RECORDS, min_size=1))
def test_shortened_columns_give_their_records_back(records):
    assert list(Records(dump_records(records))) == records
