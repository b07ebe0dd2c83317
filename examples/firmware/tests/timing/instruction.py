"""What an instruction does with secrets, in terms that fit every core."""

from collections.abc import Callable
from dataclasses import dataclass

# A register's secrecy is a mask of its bits.
ALL = 0xFFFF_FFFF


@dataclass(frozen=True, slots=True)
class Transfer:
    """Moves `width` bytes for each of `registers`, upward from `base + (index << shift) + offset`."""

    is_store: bool
    registers: tuple[str, ...]
    base: str
    offset: int = 0
    index: str | None = None
    shift: int = 0
    width: int = 4
    extends_sign: bool = False


@dataclass(frozen=True, slots=True)
class Condition:
    flags: tuple[str, ...]
    # Of the status register.
    holds: Callable[[int], bool]


@dataclass(frozen=True, slots=True)
class Instruction:
    # One secret bit in `reads` makes all of `writes` secret. With none, they become public.
    reads: tuple[str, ...] = ()
    writes: tuple[str, ...] = ()
    # These become secret with `writes`, but never public.
    also_taints: tuple[str, ...] = ()
    # Each is a destination, a source, and the bits that pass from one to the other unchanged.
    copies: tuple[tuple[str, str, int], ...] = ()
    transfer: Transfer | None = None
    condition: Condition | None = None
    # For these two, `reads` decide where it goes or how long it takes.
    jumps: bool = False
    divides: bool = False


@dataclass(frozen=True, slots=True)
class Line:
    """Of the disassembly."""

    function: str
    size: int
    mnemonic: str
    operands: str
    # An earlier instruction has made this one conditional.
    is_predicated: bool


class UnknownInstruction(Exception):
    """Guessing what it does could lose a secret, so its decoder must be taught."""
