"""The settings under which one matcher acts like each known encoder. Recipes hold their numbers: only append."""

from typing import NamedTuple

NO_HASH, ROLLING, PRODUCT = range(3)  # of the bytes that lead to candidates: none, three as in zlib, or four


class Matcher(NamedTuple):
    chain: int  # candidates that are looked at
    nice: int  # a match this long ends the search
    lazy: int = 0  # a shorter one waits to see whether the next byte starts a better one
    good: int = 0  # after one this long, that second search is cut short
    good_shift: int = 2  # by this power of two
    margin: int = 0  # quarters of a byte by which the second match must be better
    weighs_distance: int = 0
    looks_past: int = 0  # the second search is at the first match's end instead, and its match grows backwards
    shortest: int = 3
    too_far: int = 4096  # for a match of three bytes
    insert_limit: int = 258  # the places inside a longer match are not remembered
    insert_last: int = 0  # but for so many at its end
    hashing: int = ROLLING
    hash_bits: int = 15
    multiplier: int = 0
    triples: int = 0  # the last place with the same three bytes is a candidate too
    farthest: int = 2**15 - 262
    first: int = 1  # the first place that a match may point at


def _zlib_fast(chain: int, nice: int, insert_limit: int) -> Matcher:
    return Matcher(chain, nice, too_far=2**15, insert_limit=insert_limit)


_NG = Matcher(1, 258, shortest=4, hashing=PRODUCT, hash_bits=16, multiplier=2654435761)
_MEDIUM = _NG._replace(lazy=259, good=259, looks_past=1, insert_last=1)
_LIBDEFLATE = _NG._replace(multiplier=0x1E35A7BD, shortest=3, triples=1, farthest=2**15 - 1, first=0)
_LAZY = _LIBDEFLATE._replace(good_shift=1, margin=2, weighs_distance=1, too_far=8192)
_GO = _NG._replace(multiplier=0x1E35A7BD, hash_bits=17, farthest=2**15, first=0)
_MINIZ = Matcher(128, 258, 128, 32, too_far=8191, farthest=2**15 - 258, first=0)

# Each with the levels that it writes in a zlib header, from 0 for the fastest to 3.
MATCHERS: tuple[tuple[Matcher, tuple[int, ...]], ...] = (
    (Matcher(128, 128, 16, 8), (2,)),  # zlib at level 6
    (Matcher(4096, 258, 258, 32), (3,)),  # 9
    (_zlib_fast(4, 8, 4), (0,)),  # 1
    (_zlib_fast(32, 32, 6), (1,)),  # 3
    (Matcher(32, 32, 16, 8), (1,)),  # 5
    (Matcher(16, 16, 4, 4), (1,)),  # 4
    (_zlib_fast(8, 16, 5), (1,)),  # 2
    (Matcher(256, 128, 32, 8), (3,)),  # 7
    (Matcher(1024, 258, 128, 32), (3,)),  # 8
    (Matcher(1, 258, hashing=NO_HASH, farthest=1, first=0), (0,)),  # runs only
    (Matcher(1, 258, hashing=NO_HASH, farthest=0), (0,)),  # no matches
    (_NG._replace(insert_limit=0), (0,)),  # zlib-ng at level 1
    (_NG._replace(chain=4, nice=8, insert_limit=4, insert_last=1), (1,)),
    (_MEDIUM._replace(chain=6, nice=16, lazy=0, insert_limit=96), (1,)),
    (_MEDIUM._replace(chain=24, nice=32, lazy=0, insert_limit=192), (1,)),
    (_MEDIUM._replace(chain=32, nice=32, insert_limit=256), (1,)),
    (_MEDIUM._replace(chain=128, nice=128, insert_limit=256), (2,)),  # 6
    (_NG._replace(chain=256, nice=128, lazy=32, good=8), (3,)),
    (_NG._replace(chain=1024, nice=258, lazy=128, good=32), (3,)),
    (Matcher(4096, 258, 258, 32, too_far=2**15), (3,)),  # 9, and the nearest to optimal parsers such as Zopfli
    (_LIBDEFLATE._replace(chain=2, nice=32, shortest=4, triples=0, hash_bits=15), (0,)),  # libdeflate at level 1
    (_LIBDEFLATE._replace(chain=6, nice=10), (1,)),
    (_LIBDEFLATE._replace(chain=12, nice=14), (1,)),
    (_LIBDEFLATE._replace(chain=16, nice=30), (1,)),
    (_LAZY._replace(chain=16, nice=30, lazy=30), (1,)),
    (_LAZY._replace(chain=35, nice=65, lazy=65), (2,)),  # 6
    (_LAZY._replace(chain=100, nice=130, lazy=130), (2,)),
    (_LAZY._replace(chain=300, nice=258, lazy=258), (3,)),
    (_LAZY._replace(chain=600, nice=258, lazy=258), (3,)),  # 9
    (_GO._replace(chain=128, nice=128, lazy=16, good=8), (2,)),  # Go at level 6
    (_GO._replace(chain=4096, nice=258, lazy=258, good=32), (3,)),
    (_GO._replace(hash_bits=14, insert_limit=0, insert_last=1), (0,)),  # 1
    (_MINIZ, (0, 2)),  # miniz at level 6
    (_MINIZ._replace(chain=768), (0, 3)),
    (_MINIZ._replace(chain=1, lazy=0, hash_bits=12, insert_limit=0), (0,)),  # 1
    (_NG._replace(chain=128, nice=128, lazy=16, good=8, hash_bits=15), (2,)),  # Chromium's zlib at level 6
    (Matcher(12, 258, 258, 258, insert_limit=0, too_far=2**15, farthest=2**15 - 1, first=0), (0, 1)),  # stb
)
ZLIB = 11  # how many of these are exact


class Choice(NamedTuple):
    """A matcher, and the options of zlib's that change it."""

    number: int
    is_filtered: bool = False  # Z_FILTERED
    window_bits: int = 15
    memory_level: int = 8

    @property
    def matcher(self) -> Matcher:
        matcher = MATCHERS[self.number][0]
        if self.is_filtered:
            matcher = matcher._replace(shortest=6)
        if matcher.hashing == ROLLING and self.number < ZLIB:
            matcher = matcher._replace(hash_bits=self.memory_level + 7)
        if self.window_bits < 15:
            matcher = matcher._replace(farthest=min(2 ** max(self.window_bits, 9) - 262, matcher.farthest))
        return matcher
