"""Single machine instructions that Numba's Python cannot ask for."""

import threading
import time
from typing import Any

from lpccmat.support.arrays import Ints
from lpccmat.support.kernels import intrinsic, lean

_ATOMIC = threading.Lock()


def _entry(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.gep(array.data, [arguments[1]])


def _atomic_add(_: Any, array: Any, index: Any, amount: Any) -> Any:
    from numba import int64, intp

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.atomic_rmw("add", _entry(context, builder, signature, arguments), arguments[2], "seq_cst")

    return int64(array, intp, int64), generate


@intrinsic(_atomic_add)
def atomic_add(array: Ints, index: int, amount: int) -> int:
    """Add to an entry of an int64 array that threads share, and return what it was."""
    with _ATOMIC:
        array[index] += amount
        return int(array[index]) - amount


def _atomic_load(_: Any, array: Any, index: Any) -> Any:
    from numba import int64, intp

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load_atomic(_entry(context, builder, signature, arguments), "seq_cst", 8)

    return int64(array, intp), generate


@intrinsic(_atomic_load)
def atomic_load(array: Ints, index: int) -> int:
    return int(array[index])


def _trailing_zeros(_: Any, word: Any) -> Any:
    from numba import boolean, int64, uint64

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], context.get_constant(boolean, False))

    return int64(uint64), generate


@intrinsic(_trailing_zeros)
def trailing_zeros(word: Any) -> int:
    """Return the place of the lowest bit of a 64-bit word that has one."""
    return (int(word) & -int(word)).bit_length() - 1


def _highest_bit(_: Any, word: Any) -> Any:
    from numba import boolean, int64, uint64

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.xor(builder.ctlz(arguments[0], context.get_constant(boolean, True)), arguments[0].type(63))

    return int64(uint64), generate


@intrinsic(_highest_bit)
def highest_bit(word: Any) -> int:
    """Return the place of the highest bit of a 64-bit word that has one."""
    return int(word).bit_length() - 1


def _nothing(_: Any) -> Any:
    from numba import void

    return void(), lambda context, *_: context.get_dummy_value()


@intrinsic(_nothing)
def spin() -> None:
    """Wait for another thread. In Python, that one needs the GIL."""
    time.sleep(0)


@lean
def lock(tickets: Ints) -> None:
    """Wait for a turn. The first two entries are the lock: the next ticket, and the one that is served."""
    ticket = atomic_add(tickets, 0, 1)
    while atomic_load(tickets, 1) != ticket:
        spin()


@lean
def unlock(tickets: Ints) -> None:
    atomic_add(tickets, 1, 1)
