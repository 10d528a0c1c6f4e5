"""Reading and writing the fields of a header."""

from jirei.codec.errors import CorruptError


def varints(*values: int) -> bytes:
    """Unsigned LEB128: seven bits to a byte, lowest first."""
    out = bytearray()
    for value in values:
        while value > 127:
            out.append(value & 127 | 128)
            value >>= 7
        out.append(value)
    return bytes(out)


def sized(data: bytes) -> bytes:
    """The data behind its length."""
    return varints(len(data)) + data


class Reader:
    """A cursor over untrusted bytes that raises `CorruptError` rather than pass their end."""

    def __init__(self, data: bytes | bytearray | memoryview) -> None:
        self._data = memoryview(data)
        self._at = 0

    @property
    def left(self) -> int:
        return len(self._data) - self._at

    def take(self, count: int) -> bytes:
        if count > self.left:
            raise CorruptError("the data ends too soon: it is truncated or altered")
        self._at += count
        return bytes(self._data[self._at - count : self._at])

    def byte(self) -> int:
        return self.take(1)[0]

    def varint(self, limit: int = 2**62) -> int:
        value = 0
        for shift in range(0, 63, 7):
            byte = self.byte()
            value |= (byte & 127) << shift
            if byte < 128:
                break
        if byte > 127 or value > limit:
            raise CorruptError("a header field is out of range: the data is altered")
        return value

    def sized(self) -> bytes:
        return self.take(self.varint())

    def rest(self) -> bytes:
        return self.take(self.left)
