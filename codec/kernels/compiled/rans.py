"""The steps of sixteen rANS decoders, in LLVM."""

from typing import Any

from jirei.codec.kernels.compiled.lanes import VF, VI, ints, lanewise


def _all(number: int) -> Any:
    return ints([number] * 16)


def _is_hungry(b: Any, state: Any, place: Any, end: Any) -> Any:
    is_low = b.icmp_signed("==", b.lshr(b.bitcast(state, VI), _all(16)), _all(0))
    return b.and_(is_low, b.icmp_signed("<", b.bitcast(place, VI), b.bitcast(end, VI)))


def _feed(b: Any, state: Any, word: Any, place: Any, end: Any) -> Any:
    fed = b.or_(b.shl(b.bitcast(state, VI), _all(16)), b.bitcast(word, VI))
    return b.select(_is_hungry(b, state, place, end), b.bitcast(fed, VF), state)


def _advance(b: Any, state: Any, place: Any, end: Any) -> Any:
    return b.select(_is_hungry(b, state, place, end), b.bitcast(b.add(b.bitcast(place, VI), _all(2)), VF), place)


def _remove(b: Any, state: Any, offset: Any, frequency: Any) -> Any:
    whole = b.mul(b.fptosi(frequency, VI), b.lshr(b.bitcast(state, VI), _all(15)))
    return b.bitcast(b.add(whole, b.fptosi(offset, VI)), VF)


slot_of = lanewise(lambda b, state: b.sitofp(b.and_(b.bitcast(state, VI), _all(0x7FFF)), VF))
fed, advanced, removed = lanewise(_feed), lanewise(_advance), lanewise(_remove)
