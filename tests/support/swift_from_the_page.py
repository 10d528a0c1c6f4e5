"""A scalar decoder of `swift`, written from docs/specification/bitstream.md and swift.md alone.

It proves that those pages are enough, so change it only to follow them. The names are the pages' own.
"""

import io
import itertools
import math
import struct
import zlib
from bisect import bisect_right
from collections import defaultdict, namedtuple
from pathlib import Path

import imagecodecs
import numpy as np

CLASSES = Path(__file__).parents[2] / "codec/swift/weights/19.classes"
TYPES = ["?", "u1", "i1"] + [end + name for end in "<>" for name in "u2 u4 u8 i2 i4 i8 f2 f4 f8".split()]  # noqa: SIM905

# Conventions

bits = int.bit_length
FLOAT32 = struct.Struct("f")


def require(condition, error):
    if not condition:
        raise ValueError(error)


def ceil(a, b):
    return -(-a // b)


def clamp(a, low, high):
    return low if a < low else high if a > high else a


def f32(a):
    return FLOAT32.unpack(FLOAT32.pack(a))[0]


def fma(a, b, c):
    """The product is exact in float64. An inexact sum is rounded to odd, which makes the second rounding harmless."""
    total = a * b + c
    lost = math.fsum((a * b, c, -total))
    if lost and total / math.ulp(total) % 2 == 0:
        total = math.nextafter(total, lost * math.inf)
    return f32(total)


class Fields(io.BytesIO):
    def take(self, n):
        found = self.read(n)
        require(len(found) == n, "a field runs past the end")
        return found

    def varint(self):
        byte = self.take(1)[0]
        return byte if byte < 128 else byte - 128 + 128 * self.varint()

    def sized(self):
        return self.take(self.varint())

    def deflate(self):
        return zlib.decompress(self.sized(), -15)


# bitstream.md


def decode(data):
    """The array of a `.jri` file that holds one."""
    require(zlib.crc32(data[:-4]).to_bytes(4, "little") == data[-4:], "the file's CRC-32 is wrong")
    file = Fields(data[:-4])
    require((file.take(3), file.varint(), file.varint()) == (b"JRI", 1, 1), "not one array in version 1")
    file.sized()  # the attachment
    dtype, axes = np.dtype(TYPES[file.varint()]), file.sized().decode()
    shape = [file.varint() for _ in axes]
    sides = [max(length, 1) - file.varint() for length in shape]
    cuts = [[slice(i, i + side) for i in range(0, length, side)] for length, side in zip(shape, sides, strict=True)]
    array = np.zeros(shape, dtype)
    for box, length in [(box, file.varint()) for box in itertools.product(*cuts)]:
        array[box] = tile(file.take(length), dtype, axes)
    return array


def tile(payload, dtype, axes):
    body = Fields(payload[:-4])
    version, method = body.take(2)
    require(version == 1, "not a payload of version 1")
    extent = [body.varint() for _ in axes]
    rank = [{"y": 1, "x": 2, "c": 3, "s": 3}.get(letter, 0) for letter in axes]
    order = sorted(range(len(axes)), key=rank.__getitem__)
    shape = [math.prod(extent[i] for i in order if rank[i] == r) for r in range(4)]
    word = np.dtype(f"<u{dtype.itemsize}")
    keys = read_keys(method, body, shape, word, "s" in axes and shape[3] in (4, 6))
    checksum = zlib.crc32(payload[:-4] + dtype.kind.encode() + bytes(order) + keys.tobytes())
    require(checksum.to_bytes(4, "little") == payload[-4:], "a tile's checksum is wrong")
    mid = word.type(1 << 8 * word.itemsize - 1)
    if dtype.kind == "i":
        keys = keys ^ mid
    elif dtype.kind == "f":
        keys = np.where(keys & mid, keys ^ mid, ~keys)
    return keys.view(dtype.newbyteorder("<")).reshape([extent[i] for i in order]).transpose(np.argsort(order))


def by_bytes(data, word):
    """Words, from every word's lowest byte, then every word's next, and so on."""
    return np.frombuffer(np.frombuffer(data, "u1").reshape(word.itemsize, -1).T.tobytes(), word)


def read_keys(method, body, shape, word, subsampled):
    F, H, W, C = shape
    if method == 0:
        return np.frombuffer(body.read(), word).reshape(shape)
    if method == 1:
        return np.broadcast_to(np.frombuffer(body.read(), word), shape)
    if method == 2:
        return by_bytes(imagecodecs.zstd_decode(body.read()), word).reshape(shape)
    if method == 4:
        kept = np.unpackbits(np.frombuffer(body.deflate(), "u1")).astype(int)
        rows, columns = kept[:H], kept[H : H + W]
        smaller = read_keys(body.take(1)[0], body, (F, int(rows.sum()), int(columns.sum()), C), word, subsampled)
        return smaller[:, rows.cumsum() - 1][:, :, columns.cumsum() - 1]
    require(method == 19, f"method {method} is not one of swift's")
    if subsampled:
        tall = (C - 2) // 2
        luma, *chroma = swift(body, word, [(1, F, H * tall, W * 2), (2, F, H, W)])
        cells = luma.reshape(F, H, tall, W, 2).swapaxes(2, 3).reshape(F, H, W, C - 2)
        return np.concatenate([cells, np.stack(chroma, -1)], -1)
    f, h, w = (1, F * H, W) if H * W < 256 else (F, H, W)
    t, y, x = np.indices((f, h, w))
    if w < 48 and h > 2 * w:
        h, w, y, x = w, h, x, y
    n = max(min(16 // h, w // 32), 1)
    v = ceil(w, n)
    channels = [coded[t, x // v * h + y, x % v] for coded in swift(body, word, [(C, f, n * h, v)])]
    if C in (3, 4):
        channels[:2] = channels[1], channels[0]
    return np.stack(channels, -1).reshape(shape)


def read_levels(body, word):
    """The key of each level."""
    lowest = np.frombuffer(body.take(word.itemsize), word)
    top, sparse = divmod(body.varint(), 2)
    gaps = by_bytes(body.deflate(), word) if sparse else np.ones(top, word)
    return np.concatenate([lowest, gaps]).cumsum(dtype=word)


# swift.md: the body


def swift(body, word, groups):
    """The keys of each coded channel, given each group's C, F, H and W."""
    records = [[read_levels(body, word) for _ in range(C)] for C, *_ in groups]
    channels = []
    for keys, (_, F, H, W) in zip(records, groups, strict=True):
        way, top = body.varint(), [len(key) - 1 for key in keys]
        require(way <= 2, "no such way")
        level = Tones(body, top, F, H, W).decode() if way == 0 else packed_pixels(way, body, top, F, H, W)
        channels += [key[np.array(levels)] for key, levels in zip(keys, level, strict=True)]
    return channels


class BinaryCode:
    def __init__(self, data, memory):
        self.bytes = itertools.chain(data, itertools.repeat(0))
        self.low, self.high, self.code = 0, 2**40 - 1, int.from_bytes(bytes(itertools.islice(self.bytes, 5)), "big")
        self.contexts, self.memory = {}, memory

    def decode_bit(self, chance):
        split = self.high - 1 - ((self.high - self.low) * max(chance >> 10, 1) >> 22)
        bit = int(self.code > split)
        self.low, self.high = (split + 1, self.high) if bit else (self.low, split)
        while self.low >> 32 == self.high >> 32:
            self.low = self.low * 256 % 2**40
            self.high = (self.high * 256 + 255) % 2**40
            self.code = (self.code * 256 + next(self.bytes)) % 2**40
        return bit

    def adaptive(self, k, memory):
        chance, count = self.contexts.get(k, (2**31, 0))
        bit = self.decode_bit(chance)
        chance += (bit * (2**32 - 1) - chance) >> min(bits(count + 2), memory)
        self.contexts[k] = chance, min(count + 1, 2**memory)
        return bit

    def flag(self, k):
        return self.adaptive(k, self.memory)

    def raw(self, n):
        return sum(self.decode_bit(2**31) << i for i in reversed(range(n)))

    def number(self, k):
        length = 0
        while length < 31 and self.adaptive(k + length, 6):
            length += 1
        value = min(length, 1)
        for _ in range(length - 1):
            value = 2 * value + (self.adaptive(k + 32 + 4 * length + value, 6) if value < 4 else self.raw(1))
        return value

    def signed(self, k):
        size = self.number(k)
        return -size if size and self.raw(1) else size


# Tones

VALUE, SIBLING, ELDER, EXAMPLE, OLDER_EXAMPLE, SIBLING_EXAMPLE, ERROR, HAZE, SLOPE = range(9)
# fmt: off
TAPS = [(24,), (12, 16), (10, 11, 7), (24, 0, 0, 4), (12, 16, 0, 4, 0, 4), (10, 11, 7, 4, 0, 4),
        (14, 0, 0, 11, 7), (8, 7, 0, 9, 5, 3), (8, 6, 3, 7, 3, 5)]
OWN = [(-1, 0), (0, -1), (-1, -1), (-1, 1), (-2, 0), (0, -2), (-1, -2), (-1, 2),
       (-2, -1), (-2, 1), (-2, -2), (-2, 2), (-3, 0), (0, -3), (-1, -3), (-1, 3),
       (-3, -1), (-3, 1), (-2, -3), (-2, 3), (-3, -2), (-3, 2), (-3, -3), (-3, 3)]
SEEN = [(-1, 0), (0, 0), (0, -1), (-1, -1), (-1, 1), (0, 1), (1, 0), (-2, 0),
        (0, -2), (-1, -2), (-1, 2), (-2, -1), (-2, 1), (1, 1), (1, -1), (0, 2)]
MOVED = [(-1, 0), (0, 0), (0, -1), (0, 1), (1, 0), (-1, -1), (-1, 1), (1, 1), (1, -1), (-2, 0), (0, -2)]
CLUES = [(ERROR, 0, -1), (ERROR, -1, 0), (ERROR, -1, 1), (HAZE, -1, 2), (HAZE, 0, -2), (SLOPE, -1, 1),
         (SLOPE, 0, -1), (ERROR, -1, -1), (ERROR, 0, -2), (ERROR, -2, 0), (HAZE, -3, 3), (ERROR, -1, 2)]
# fmt: on


def taps_of(kind):
    """Each tap's layer, down and right."""
    moved = MOVED if kind >= 6 else SEEN
    lists = OWN, SEEN, SEEN, moved, moved, SEEN
    return [(layer, *offset) for layer, n in enumerate(TAPS[kind]) for offset in lists[layer][:n]]


def is_base(tap):
    return tap[1:] == (-1, 0)


def factors(numbers, taps, k):
    """Class k's tap_factor and clue_factor."""

    def from_code(n):
        return (8 + n % 8) * 2.0 ** (n // 8 - 16)

    weight = numbers[256 + k :: 16]
    rest = [sum(weight[i] for i, tap in enumerate(taps) if tap[0] == layer and not is_base(tap)) for layer in range(6)]
    tap_factor = [(j == 0) - rest[tap[0]] / 1024 if is_base(tap) else weight[j] / 1024 for j, tap in enumerate(taps)]
    return tap_factor, [from_code(numbers[16 + k]) * from_code(share) for share in numbers[:13]]


def dot(factors, terms):
    s = [0.0] * 4
    for j in reversed(range(len(terms))):
        s[j % 4] = fma(factors[j], terms[j], s[j % 4])
    return f32(f32(s[0] + s[1]) + f32(s[2] + s[3]))


class Stream:
    def __init__(self, data):
        self.words, self.state = np.frombuffer(data, "<u2")[::-1].tolist(), 0
        self.refill()
        self.refill()

    def refill(self):
        if self.state < 2**16 and self.words:
            self.state = self.state * 2**16 + self.words.pop()

    def slot(self):
        return self.state % 2**15

    def take(self, start, frequency):
        self.state = frequency * (self.state >> 15) + self.slot() - start
        self.refill()

    def decode_level(self, centre, scale, top):
        def below(edge):
            if edge == 0 or edge > top:
                return 32766 if edge else 0
            z = f32(f32(edge - centre) * f32(1 / scale))
            u = min(abs(z), 1000)
            q = fma(fma(u, 4, 1), u, 1)
            r = f32(q * q)
            tail = f32(16383 / f32(r * r))
            return math.floor(f32((tail if z < 0 else f32(32766 - tail)) + 0.5))

        s = self.slot()
        if s >= 32766:
            n = bits(top) - 1
            value = (s - 32766) << n
            self.take(s, 1)
        else:
            n = max(math.frexp(scale)[1] - 1 - 6, 0)
            value = (bisect_right(range(0, top + 1, 2**n), s, key=below) - 1) << n
            self.take(below(value), below(value + 2**n) - below(value))
        if n > 0:
            low = self.slot() >> (15 - n)
            self.take(low << (15 - n), 1 << (15 - n))
            value += low
        return min(value, top)


class Tones:
    def __init__(self, body, top, F, H, W):
        self.body, self.top, self.shape = body, top, (len(top), F, H, W)
        wanted = clamp(min(H * W // 512, W // 8), 1, 16)
        least = max(ceil(W, wanted), 6)
        across = (least + 4) // 8
        self.side = ceil(least, across)
        self.breadth = self.side * across
        self.strips = ceil(W, self.breadth)
        steps = H + self.strips - 1
        self.bands, self.columns = ceil(steps, 8), self.strips * across
        self.blocks = self.bands * self.columns
        self.segment = max(2**20 // (16 * steps * self.breadth), 1)
        n, self.repeating = divmod(body.varint(), 2)
        require(self.strips > 8 or not self.repeating, "too few strips to be repeating")
        self.code = BinaryCode(body.take(n), 6)
        self.vector, self.older = [(0, 0)] * self.blocks, [(0, 0)] * self.blocks
        self.level = np.zeros(self.shape, int).tolist()

    def decode(self):
        (C, F, _, _), level, flag = self.shape, self.level, self.code.flag
        shipped = np.frombuffer(CLASSES.read_bytes(), "<i2").reshape(9, 1024)
        K = C if F > 1 else min(C - 1, 2)
        stores, numbers, classes = [{} for _ in range(K)], {}, {}
        for t, (c, top) in itertools.product(range(F), enumerate(self.top)):
            if c == 0 and (t > 0 or self.repeating):
                self.read_vectors(t)
            kind = min(c, 2) + (6 if t > 0 else 3 if self.repeating else 0)
            if t < 2:
                numbers[c], classes[c] = shipped[kind].tolist(), [0] * self.blocks
            if (t * C + c) % self.segment == 0:
                lengths = [self.body.varint() for _ in range(self.strips)]
                streams = [Stream(self.body.take(2 * length)) for length in lengths]
            store = stores[c % K] if K else {}
            if top > 0 and not flag(0):  # CODED
                taps = taps_of(kind)
                self.read_changes(numbers[c], taps)
                self.read_classes(classes[c], t)
                others = [stores[n % K] for n in (c - 1, c if t > 0 else c - 2) if n >= 0]
                of_class = [factors(numbers[c], taps, k) for k in range(16)]
                self.decode_pixels(c, t, taps, [of_class[k] for k in classes[c]], streams, store, others)
                continue
            store.clear()
            if top > 0 and flag(1):
                require(t > 0, "AS_PAST in frame 0")
                level[c][t] = level[c][t - 1]
            elif top > 0:
                require(c > 0, "AS_SIBLING in channel 0")
                level[c][t] = np.minimum(level[c - 1][t], top).tolist()
        return level

    def read_vectors(self, t):
        vector, flag, signed = self.vector, self.code.flag, self.code.signed
        for b, past in enumerate(vector):
            left = vector[b - 1] if b >= 1 else (0, 0)
            above = vector[b - self.columns] if b >= self.columns else (0, 0)
            k = 81 + 3 * ((left == above) + 2 * (left == past))
            if flag(k):
                own = left
            elif above != left and flag(k + 1):
                own = above
            elif past not in (left, above) and flag(k + 2):
                own = past
            else:
                own = left[0] + signed(96), left[1] + signed(256)
            down, right = vector[b] = tuple(clamp(part, -(2**20), 2**20) for part in own)
            self.older[b] = (down + past[0], right + past[1]) if t >= 2 else vector[b]

    def read_changes(self, numbers, taps):
        code = self.code
        if code.flag(2):
            for i in [*range(13), *range(16, 32)]:
                numbers[i] = clamp(numbers[i] + code.signed(416 if i < 16 else 576), 0, 191)
        for k in range(16):
            if code.flag(3):
                shift, recent = code.raw(3), 2
                for i in [256 + 16 * j + k for j, tap in enumerate(taps) if not is_base(tap)]:
                    change = code.signed(736 + 160 * min(bits(recent >> 1), 3))
                    numbers[i] = clamp(numbers[i] + change * 2**shift, -32767, 32767)
                    recent = (recent + 1) // 2 + abs(change)

    def read_classes(self, classes, t):
        flag, columns = self.code.flag, self.columns
        for b, past in enumerate(classes):
            left = classes[b - 1] if b >= 1 else 0
            above = classes[b - columns] if b >= columns else left
            ahead = classes[b - columns + 1] if b >= columns > 1 else above
            steady = t >= 2 and above == past
            if flag(4 + (above == left) + 2 * (above == ahead) + 4 * steady):
                classes[b] = above
            elif left != above and flag(12 + (left == ahead) + 2 * steady):
                classes[b] = left
            elif t >= 2 and past not in (above, left) and flag(16):
                classes[b] = past
            else:
                node = 1
                for _ in range(4):
                    node = 2 * node + flag(17 + node)
                classes[b] = node - 16

    def decode_pixels(self, c, t, taps, of_block, streams, store, others):
        (_, _, H, W), level, top, breadth = self.shape, self.level, self.top[c], self.breadth
        own = {VALUE: {}, ERROR: {}, HAZE: {}, SLOPE: {}}

        def cell(layer, y, x):
            if x >= 0:
                return own[layer][y, min(x, self.strips * breadth - 1)]
            return own[layer][y - 1, 0] if y > 0 else top / (2 if layer == VALUE else 16)

        def read(y, x, b, layer, down, right):
            if y == 0 and down < 0:
                down, right = 0, -1
            elif y < 3 and down < -1:
                down = -1
            if layer in own:
                return cell(layer, y + down, x + right)
            if layer in (SIBLING, ELDER):
                plane, v = level[c - 1 if layer == SIBLING else c - 2][t], (0, 0)
            elif layer == OLDER_EXAMPLE:
                plane, v = level[c][max(t - 2, 0)], self.older[b]
            elif t == 0 and self.vector[b] == (0, 0):
                return 0
            else:
                plane, v = level[c if layer == EXAMPLE else c - 1][max(t - 1, 0)], self.vector[b]
            return plane[clamp(y + down + v[0], 0, H - 1)][clamp(x + right + v[1], 0, W - 1)]

        def other_clues(e, y, x):
            first = x // breadth * breadth
            sums = [
                f32(f32(e.get((y - 1, i), 0) + e.get((y, i), 0)) + e.get((y + 1, i), 0))
                for i in (max(x - 1, first), x, min(x + 1, first + breadth - 1))
            ]
            return e.get((y, x), 0), f32(f32(sums[0] + sums[1]) + sums[2]) * 0.125

        def decode_cell(y, x, b):
            if x < W:
                tap_factor, clue_factor = of_block[b]
                clues = [read(y, x, b, *clue) for clue in CLUES[: 12 - 2 * len(others)]]
                clues += [clue for e in others for clue in other_clues(e, y, x)]
                centre = f32(clamp(dot(tap_factor, [read(y, x, b, *tap) for tap in taps]), 0, top) + 0.5)
                scale = clamp(f32(dot(clue_factor, clues) + clue_factor[12]), 2**-6, 2**20)
                value = streams[x // breadth].decode_level(centre, scale, top)
                error = abs(f32(value + 0.5 - centre))
            else:
                value, error = cell(VALUE, y, x - 1), cell(ERROR, y, x - 1)
            west = y, x - 1
            north = (y - 1, x) if y > 0 else west
            haze = fma(f32(cell(HAZE, *west) + cell(HAZE, *north)), f32(0.4), 2**-20)
            own[VALUE][y, x], own[ERROR][y, x], own[HAZE][y, x] = value, error, fma(error, f32(0.2), haze)
            own[SLOPE][y, x] = abs(value - cell(VALUE, *west)) + abs(value - cell(VALUE, *north))

        for band in range(self.bands):
            cells = [
                (step - strip, x)
                for step in range(8 * band, 8 * band + 8)
                for strip in reversed(range(self.strips))
                for x in range(strip * breadth, (strip + 1) * breadth)
                if 0 <= step - strip < H
            ]
            for y, x in cells:
                decode_cell(y, x, band * self.columns + x // self.side)
            for y, x in cells:  # held back, as EXAMPLE and the stores are read as they stood when the band began
                if x < W:
                    level[c][t][y][x], store[y, x] = own[VALUE][y, x], own[ERROR][y, x]


# Packed pixels


def packed_pixels(way, body, top, F, H, W):
    code, packs = BinaryCode(body.sized(), 7), []
    for c in filter(top.__getitem__, range(len(top))):
        if not packs or len(packs[-1]) == 4 or sum(packs[-1].values()) + bits(top[c]) > 32:
            packs.append({})
        packs[-1][c] = bits(top[c])
    level = np.zeros((len(top), F, H, W), np.int64)
    for pack in packs:
        depths = list(pack.values())
        colours = Graphics(code, depths, F, H, W).walk() if way == 1 else outlines(code, sum(depths), F, H, W)
        colour = np.array(colours, np.int64).reshape(F, H, W)
        for c, depth in pack.items():
            level[c], colour = np.minimum(colour % 2**depth, top[c]), colour >> depth
    return level


# Graphics


def mix(state, value):
    return ((state + value + 1) * 0x2545F4914F6CDD1D + 2**63) % 2**64 - 2**63 ^ (state >> 29)


def coarse(d):
    return min((bits(abs(d)) + 1) >> 1, 3) + 4 * (d < 0)


class Graphics:
    def __init__(self, code, depths, F, H, W):
        self.code, self.depths, self.H, self.N, self.w = code, depths, H, F * H * W, max(W, 4)
        self.T = 2 ** clamp(bits(self.N) - 3, 11, 17)
        self.P, self.odds, self.learnt, self.places = defaultdict(int), [0.0] * self.T, [0.0] * self.T, {}
        self.distance, self.distances, self.streak = 0, [0] * self.w, 0

    def decide(self, kind, contexts, lean):
        odds, learnt = self.odds, self.learnt
        e = [(mix((kind + 8 * i) << 40, context) >> 37) % self.T for i, context in enumerate(contexts)]
        total = f32(f32(odds[e[0]] + odds[e[1]]) + f32(odds[e[2]] + odds[e[3]]))
        fixed = math.floor((clamp(lean + total, -17, 17) + 17) * 4096)
        power = (4096 + fixed % 4096) * 2 ** (fixed // 4096)
        chance = power / (power + 2**29)
        bit = self.code.decode_bit(math.floor(chance * 2**32))
        error = bit - chance
        if abs(error) > 0.005:
            for entry in e:
                rate = 2 / (learnt[entry] + 2.5) + 0.11
                odds[entry], learnt[entry] = f32(odds[entry] + error * rate), f32(learnt[entry] + abs(error))
        return bit

    def decide_number(self, kind, contexts, most):
        def ask(node):
            return self.decide(kind, [(c << 25) + node for c in contexts[:3]] + [contexts[3] + node], 0)

        if not ask(2):
            return 0, 0
        flag, length, value = ask(1), 1, 1
        while most >> length and ask(4 * length + 2 + flag):
            length += 1
        for _ in range(length - 1):
            value = 2 * value + ask(256 * value + 4 * length + flag)
        return value, flag

    def likeness(self, p, colour):
        w, found = self.w, 0
        for back in (1, w, w + 1, w - 1, 2, 2 * w, w + 2, w - 2, 2 * w - 1, 2 * w + 1):
            found = 2 * found + (self.P[p - back] == colour)
        return found

    def walk(self):
        P, w, history = self.P, self.w, 0
        for row in range(ceil(self.N, w)):
            if row > 0 and row % self.H == 0:
                self.distance, self.distances = self.H * w, [self.H * w] * w
            p, start, end = row * w, row * w, row * w + w
            while p < end:
                span, back, shape = self.expected_run(p, end)
                excluded = -1
                if span > 0:
                    lately = (shape & 7) + 16 * bits(span) + 1024 * history
                    broken = self.decide(5, (shape, lately, mix(p - start, span), mix(P[p - back], bits(span))), -2)
                    for _ in range(self.break_length(span, shape) if broken else span):
                        P[p] = P[p - back]
                        p += 1
                    history = (2 * history + broken) % 16
                    if broken:
                        excluded = P[p - back]
                    elif back > 1:
                        self.distances[p - 1 - start] = self.distance
                        continue
                if p < end:
                    self.single_pixel(p, p - start, excluded)
                    p += 1
        return [P[p] for p in range(self.N)]

    def expected_run(self, p, end):
        P, w, streak, distance = self.P, self.w, self.streak, self.distance
        west, north, span, shape = P[p - 1], P[p - w], 0, 0
        if P[p - 2] == west and P[p - w - 1] == north:
            most = end - p - 1
            while span < most and P[p - w + 1 + span] == north:
                span += 1
            shape = 4 * (west != north) + 8 * (streak == 24)
            if span == most:
                span += 1
            else:
                shape += 1 + 16 * self.likeness(p - w + 1 + span, north)
            for reach in range(min(span, distance) if streak >= 3 else 0):
                if P[p + reach - distance] != west:
                    span, shape = reach, (shape & 12) + 2
                    break
        if streak >= 6 and span <= 4:
            return min(end - p, 16), distance, 3 + 4 * (streak == 24)
        return span, 1, shape

    def break_length(self, span, shape):
        if span == 1:
            return 0
        n, from_end = self.decide_number(0, (bits(span), shape, min(span, 4095), 0), span // 2)
        return clamp(span - n if from_end else n, 0, span - 1)

    def hash(self, p, h, backs):
        for back in backs:
            h = mix(h, self.P[p - back])
        return h

    def single_pixel(self, p, x, excluded):
        P, w, streak = self.P, self.w, self.streak
        narrow = self.hash(p, 0, (1, w))
        middling = self.hash(p, narrow, (w + 1, w - 1, 2, 2 * w))
        wide = self.hash(p, middling, (3, 4, w + 2, w - 2, w - 3, 2 * w + 1, 2 * w - 1, 3 * w))
        source, known = [self.distance, self.distances[x], 0, 0, 0, 1, w, w - 1], 0
        for i, h in ((2, wide), (3, middling), (4, narrow)):
            e, check = (h >> 41) % self.T, (h >> 8) % 2**31
            place, stored = self.places.get(e, (None, None))
            source[i] = p - place if stored == check else 0
            self.places[e] = p, check
            known = 2 * known + (stored == check)
        offer = [P[p - back] if back else -1 for back in source]

        trust = min(streak, 3) + (streak > 7) + (streak > 15) + 8 * (excluded >= 0)
        order = range(8) if streak > 3 else (2, 1, 3, 0, 4, 5, 6, 7)
        colours = list(dict.fromkeys(offer[i] for i in order if offer[i] not in (-1, excluded)))
        for rank, colour in enumerate(colours[: 4 if known % 2 else 1]):
            backers = sum(2**j for j in range(8) if offer[j] == colour)
            state = min(rank, 2) + 4 * (excluded >= 0)
            contexts = (
                backers + 256 * known + 4096 * state + 65536 * (trust >> 1),
                self.likeness(p, colour) + 4096 * state,
                mix(narrow, colour + (state << 32)),
                mix(wide if known >= 4 else middling, colour),
            )
            if self.decide(4, contexts, rank == 0):
                P[p] = colour
                break
        else:
            P[p] = self.spell(p)

        right = offer[0] == P[p]
        if not right or streak < 4:
            found = (source[i] for i in ((1, 2) if right else (1, 2, 3)) if offer[i] == P[p])
            self.distance = next(found, self.distance)
        self.distances[x] = self.distance
        self.streak = min(streak + 1, 24) if right else 0

    def spell(self, p):
        w = self.w
        pixel = shift = missed = difference = 0
        for i, depth in enumerate(self.depths):
            mask = 2**depth - 1
            west, north, corner, ahead = ((self.P[p - back] >> shift) & mask for back in (1, w, w + 1, w - 1))
            median = clamp(west + north - corner, min(west, north), max(west, north))
            guess = clamp(median + missed, 0, mask)
            busy = bits(abs(west - corner) + abs(north - corner) + abs(north - ahead))
            if i == 0:
                texture = coarse(west - corner) + 8 * coarse(north - corner) + 64 * coarse(ahead - north)
            else:
                texture = coarse(difference) + 8 * coarse(missed) + 64 * (busy >> 1)
            contexts = (
                i + 4 * busy + 128 * bits(abs(missed)),
                i + 4 * texture,
                i + 4 * bits(guess) + 128 * bits(mask - guess),
                mix(pixel, guess + 65536 * i),
            )
            n, negative = self.decide_number(1, contexts, mask)
            difference = -n if negative else n
            value = (guess + difference) & mask
            pixel, shift, missed = pixel + (value << shift), shift + depth, value - median
        return pixel


# Outlines

Run = namedtuple("Run", "colour end slope")


def outlines(code, depth, F, H, W):
    above, same, colours, flag = [Run(0, W, 0)], 0, [], code.flag

    def run_colour(r, last, older):
        if depth == 1 and last >= 0:
            return 1 - last
        guess = above[r].colour, above[min(r + 1, len(above) - 1)].colour, older
        for i in range(3):
            if guess[i] not in (-1, last, *guess[:i]) and flag(2 + i + 3 * (guess[0] == last)):
                return guess[i]
        return code.raw(depth)

    def find(first, colour):
        return next((i for i in range(first, min(first + 4, len(above))) if above[i].colour == colour), None)

    def run_end(r, x, colour, lean):
        if (m := find(r, colour)) is None:
            return x + 1 + code.number(398), 0
        while (later := find(m + 1, colour)) and flag(8 + min((above[later - 1].end - above[m].end) >> 1, 7)):
            m = later
        end = above[m].end
        state = 24 if end == W else 3 * (clamp(above[m].slope, -3, 3) + 3) + clamp(lean, -1, 1) + 1
        if not flag(48 + 2 * state):
            return end, 0
        left, size = 1 if end == W else flag(16 + state), 1
        while size <= 6 and flag(48 + 50 * size + 2 * state + left):
            size += 1
        if size == 7:
            size += code.number(558)
        return (end - size, -size) if left else (end + size, size)

    for row in range(F * H):
        if row > 0 and (same := flag(same)):
            colours += colours[-W:]
            continue
        runs, x, last, older, lean = [], 0, -1, -1, 0
        while x < W:
            r = next(i for i, run in enumerate(above) if run.end > x)
            colour = run_colour(r, last, older)
            end, slope = run_end(r, x, colour, lean)
            end = clamp(end, x + 1, W)
            colours += [colour] * (end - x)
            runs.append(Run(colour, end, slope))
            x, older, last, lean = end, last, colour, slope
        above = runs
    return colours
