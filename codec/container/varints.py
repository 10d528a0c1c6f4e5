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
        value = shift = 0
        for byte in self._data[self._at : self._at + 9]:
            value, shift = value | (byte & 127) << shift, shift + 7
            if byte < 128:
                break
        else:
            self.take(9)
            value = limit + 1
        self._at += shift // 7
        if value > limit:
            raise CorruptError("a header field is out of range: the data is altered")
        return value

    def sized(self) -> bytes:
        return self.take(self.varint())

    def rest(self) -> bytes:
        return self.take(self.left)
