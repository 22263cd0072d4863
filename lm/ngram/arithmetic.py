"""An adaptive binary arithmetic coder for whole numbers, each with a context that the reader also knows.

All of it is integer arithmetic, so every machine decodes the same numbers.
"""

import numpy as np

from recog.base.jit import kernel, step
from recog.base.types import Array

# A number n is sent as the exponent of n + 1 and then its lower bits. Each choice on the way has a slot
# that learns its odds: 32 for exponents, 256 for the bits of small numbers, 4 for each larger exponent.
_SMALL_EXPONENTS = 8
_SLOTS = 32 + 256 + 4 * 32
_MEMORY = 255
_RATES = (1 << 16) // np.arange(2, _MEMORY + 3)
_MASK = 0xFFFFFFFF
_LOW, _HIGH, _WINDOW, _POSITION = range(4)


def encode(numbers: Array, contexts: Array) -> Array:
    """Bytes for numbers from 0 to 2**31 - 1. Contexts are small numbers; each learns its own distribution."""
    capacity = len(numbers) + 16
    while True:
        data = np.zeros(capacity, np.uint8)
        capacity = _run(np.array(numbers, np.int64), contexts, data, decoding=False)
        if capacity <= len(data):
            return data[:capacity]


def decode(data: Array, contexts: Array) -> Array:
    """One number for each context. Damaged data gives wrong numbers, never negative ones."""
    numbers = np.zeros(len(contexts), np.int64)
    _run(numbers, contexts, np.array(data, np.uint8), decoding=True)
    return numbers


def _run(numbers: Array, contexts: Array, data: Array, decoding: bool) -> int:
    if len(numbers) != len(contexts) or contexts.min(initial=0) < 0 or numbers.min(initial=0) < 0:
        raise ValueError("each number needs a context, and neither may be negative")
    is_used = np.bincount(contexts) > 0
    dense_contexts = (np.cumsum(is_used, dtype=np.int32) - 1)[contexts]
    slots = np.zeros((is_used.sum(), _SLOTS), np.int32)
    window = int.from_bytes(data[:4].tobytes().ljust(4, b"\0"))
    coder = np.array([0, _MASK, window, 0], np.int64)
    _code_numbers(numbers, dense_contexts, slots, coder, data, decoding)
    # The low end of the last interval lies inside it, so it completes the message.
    end = int(coder[_POSITION]) + 4
    if not decoding and end <= len(data):
        data[end - 4 : end] = list(int(coder[_LOW]).to_bytes(4))
    return end


@kernel
def _code_numbers(
    numbers: Array, contexts: Array, slots: Array, coder: Array, data: Array, decoding: bool
) -> None:
    """Writing and reading take the same path: each bit is offered, and the bit that was coded comes back."""
    for index in range(len(numbers)):
        own, given = slots[contexts[index]], numbers[index] + 1
        exponent = 0
        while given >> (exponent + 1):
            exponent += 1
        node = 1
        for place in range(4, -1, -1):
            node += node + _learn_bit(own, node, exponent >> place & 1, coder, data, decoding)
        exponent, number = node - 32, 1
        is_small = exponent < _SMALL_EXPONENTS
        first_slot = 32 + (1 << exponent if is_small else 256 + 4 * exponent)
        for place in range(exponent - 1, -1, -1):
            if is_small or number < 4:
                number += number + _learn_bit(
                    own, first_slot + number, given >> place & 1, coder, data, decoding
                )
            else:
                number += number + _code_bit(1 << 15, given >> place & 1, coder, data, decoding)
        numbers[index] = number - 1


@step
def _learn_bit(slots: Array, slot: int, bit: int, coder: Array, data: Array, decoding: bool) -> int:
    """A slot holds 2**23 * (P(1) - 1/2) above a byte that counts its uses, so zero is a fresh start."""
    lean, uses = slots[slot] >> 8, slots[slot] & 255
    bit = _code_bit(min(max((lean >> 7) + (1 << 15), 16), (1 << 16) - 16), bit, coder, data, decoding)
    lean += ((bit << 23) - (1 << 22) - lean) * _RATES[uses] >> 16
    slots[slot] = lean << 8 | min(uses + 1, _MEMORY)
    return bit


@step
def _code_bit(chance_of_one: int, bit: int, coder: Array, data: Array, decoding: bool) -> int:
    low, high = coder[_LOW], coder[_HIGH]
    middle = low + ((high - low) * chance_of_one >> 16)
    if decoding:
        bit = 1 if coder[_WINDOW] <= middle else 0
    low, high = (low, middle) if bit else (middle + 1, high)
    while low >> 24 == high >> 24:
        position = coder[_POSITION]
        if decoding:
            coder[_WINDOW] = coder[_WINDOW] << 8 & _MASK | (
                data[position + 4] if position + 4 < len(data) else 0
            )
        elif position < len(data):
            data[position] = low >> 24
        coder[_POSITION] = position + 1
        low, high = low << 8 & _MASK, high << 8 & _MASK | 255
    coder[_LOW], coder[_HIGH] = low, high
    return bit
