"""JPEG's Huffman tables. One is the count of codes of each length from 1 to 16, and then their symbols."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from jirei.datasets.source import Damaged

# Those of T.81, annex K, as a DHT segment holds them. Motion JPEG leaves them out.
STANDARD_TABLES = bytes.fromhex(
    "0000010501010101010100000000000000000102030405060708090a0b100002010303020403050504040000017d01020300041105122131"
    "410613516107227114328191a1082342b1c11552d1f02433627282090a161718191a25262728292a3435363738393a434445464748494a53"
    "5455565758595a636465666768696a737475767778797a838485868788898a92939495969798999aa2a3a4a5a6a7a8a9aab2b3b4b5b6b7b8"
    "b9bac2c3c4c5c6c7c8c9cad2d3d4d5d6d7d8d9dae1e2e3e4e5e6e7e8e9eaf1f2f3f4f5f6f7f8f9fa01000301010101010101010100000000"
    "00000102030405060708090a0b1100020102040403040705040400010277000102031104052131061241510761711322328108144291a1b1"
    "c109233352f0156272d10a162434e125f11718191a262728292a35363738393a434445464748494a535455565758595a636465666768696a"
    "737475767778797a82838485868788898a92939495969798999aa2a3a4a5a6a7a8a9aab2b3b4b5b6b7b8b9bac2c3c4c5c6c7c8c9cad2d3d4"
    "d5d6d7d8d9dae2e3e4e5e6e7e8e9eaf2f3f4f5f6f7f8f9fa"
)
EMPTY_TABLE = bytes(16)


def split_tables(segment: bytes) -> Iterator[tuple[int, bytes]]:
    """Each table of a DHT segment, after the byte that names it."""
    at = 0
    while at + 17 <= len(segment):
        start, at = at, at + 17 + sum(segment[at + 1 : at + 17])
        yield segment[start], segment[start + 1 : at]


def _codes(table: bytes) -> tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.int64]]:
    """The symbols, their lengths, and how many strings of 16 bits start with each one's code."""
    lengths = np.repeat(np.arange(1, 17), list(table[:16]))
    if len(lengths) != len(table) - 16 or (1 << 16 - lengths).sum() > 2**16:
        raise Damaged("a Huffman table of the JPEG is malformed")
    return np.array(list(table[16:]), np.int64), lengths, 1 << 16 - lengths


@lru_cache(16)
def reading_table(table: bytes) -> NDArray[np.uint16]:
    """By the next 16 bits, the code's length above its symbol; 0 where there is none."""
    symbols, lengths, spans = _codes(table)
    return np.repeat(np.r_[lengths << 8 | symbols, 0].astype(np.uint16), np.r_[spans, 2**16 - spans.sum()])


@lru_cache(64)
def writing_table(table: bytes) -> NDArray[np.int64]:
    """By symbol, its code above the code's length."""
    (symbols, lengths, spans), codes = _codes(table), np.zeros(256, np.int64)
    codes[symbols[::-1]] = ((spans.cumsum() - spans) // spans << 8 | lengths)[::-1]
    return codes
