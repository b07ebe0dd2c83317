"""Decodes the Thumb of the Cortex-M0 and M4 from objdump's text.

The flags are three more registers, since some instructions set only N and Z.
"""

import re
from dataclasses import replace

from .instruction import ALL, Condition, Instruction, Line, Transfer, UnknownInstruction

OBJDUMP_OPTIONS = "reg-names-raw"
# In QEMU's log: a register's name and value.
LOGGED = rb"(?:R0?|X)(\d+|PSR)=([0-9a-f]{8})"
PC, ARGUMENTS = "15", ("0", "1")
SP, LR = "13", "14"
NZ, C, V = "nz", "c", "v"

N_BIT, Z_BIT, C_BIT, V_BIT = 31, 30, 29, 28
# For each flag, its bits in the status register.
FLAGS = {NZ: 1 << N_BIT | 1 << Z_BIT, C: 1 << C_BIT, V: 1 << V_BIT}


def is_less(status: int) -> bool:
    return status >> N_BIT & 1 != status >> V_BIT & 1


def opposite(condition: Condition) -> Condition:
    return Condition(condition.flags, lambda status: not condition.holds(status))


OPPOSITES = {
    ("eq", "ne"): Condition((NZ,), lambda status: status >> Z_BIT & 1 == 1),
    ("mi", "pl"): Condition((NZ,), lambda status: status >> N_BIT & 1 == 1),
    ("cs", "cc"): Condition((C,), lambda status: status >> C_BIT & 1 == 1),
    ("vs", "vc"): Condition((V,), lambda status: status >> V_BIT & 1 == 1),
    ("hi", "ls"): Condition((NZ, C), lambda status: status >> C_BIT & 1 > status >> Z_BIT & 1),
    ("lt", "ge"): Condition((NZ, V), is_less),
    ("le", "gt"): Condition((NZ, V), lambda status: is_less(status) or status >> Z_BIT & 1 == 1),
}
CONDITIONS = {name: condition for (name, _), condition in OPPOSITES.items()}
CONDITIONS |= {name: opposite(condition) for (_, name), condition in OPPOSITES.items()}

ARITHMETIC = {"add", "adc", "sub", "sbc", "rsb", "neg", "cmp", "cmn"}
SHIFTS = {"lsl", "lsr", "asr", "ror", "rrx"}
COMPARING = {"cmp", "cmn", "tst", "teq"}
# With two operands, the first is a source too.
BINARY = {"add", "adc", "sub", "sbc", "and", "orr", "orn", "eor", "bic", "mul", "lsl", "lsr", "asr", "ror"}
INSERTING = {"movt", "bfi", "bfc", "umlal", "smlal", "umaal"}
LONG = {"umull", "smull", "umlal", "smlal", "umaal"}
DIVIDING = {"udiv", "sdiv"}
OTHERS = {"mov", "movw", "mvn", "addw", "subw", "adr", "mla", "mls", "clz", "rbit", "rev", "rev16", "ubfx", "sbfx"}
OTHERS |= {"uxtb", "uxth", "sxtb", "sxth", "uxtab", "uxtah", "pkhbt", "pkhtb", "usat", "ssat"}
OTHERS |= {kind + halves for kind in ("smul", "smla") for halves in ("bb", "bt", "tb", "tt")}
OTHERS |= {"sxtab", "sxtah", "revsh", "smmul", "smmla"}
COMPUTING = ARITHMETIC | SHIFTS | COMPARING | BINARY | INSERTING | LONG | DIVIDING | OTHERS
COPIED_BITS = {"mov": ALL, "uxtb": 0xFF, "uxth": 0xFFFF}


def registers_in(text: str) -> tuple[str, ...]:
    """A core register goes by its number, and a floating-point double is two singles."""
    numbered = text.replace("sp", f"r{SP}").replace("lr", f"r{LR}").replace("pc", f"r{PC}")
    found: list[str] = []
    for kind, first, last in re.findall(r"\b([rsd])(\d+)\b(?:-[rsd](\d+))?", numbered):
        for number in range(int(first), int(last or first) + 1):
            found += {"r": [f"{number}"], "s": [f"s{number}"], "d": [f"s{2 * number}", f"s{2 * number + 1}"]}[kind]
    return tuple(found)


def decode(line: Line) -> Instruction:
    name = line.mnemonic.split(".")[0]
    if line.is_predicated or (name[0] == "b" and name[1:] in CONDITIONS):
        return replace(unconditional(name[:-2], line), condition=CONDITIONS[name[-2:]])
    return unconditional(name, line)


def unconditional(name: str, line: Line) -> Instruction:
    registers = registers_in(line.operands)
    if re.fullmatch("it[te]*|nop|bkpt", name):
        return Instruction()
    if name in ("b", "bl"):
        return Instruction(writes=(LR,) if name == "bl" else (), jumps=True)
    if name in ("bx", "blx", "cbz", "cbnz"):
        return Instruction(reads=registers[:1], writes=(LR,) if name == "blx" else (), jumps=True)
    if name in ("tbb", "tbh"):
        return Instruction(reads=registers, jumps=True)
    if transfer := one_place(name, line.operands) or several_places(name, registers):
        return Instruction(transfer=transfer, jumps=PC in transfer.registers)
    if name == "vmov":
        half = len(registers) // 2
        if half == 0 or len(registers) % 2:
            raise UnknownInstruction(line)
        pairs = zip(registers[:half], registers[half:], strict=True)
        return Instruction(copies=tuple((to, source, ALL) for to, source in pairs))
    if name in COMPUTING:
        return computing(name, name in COMPARING, line.operands)
    if name.removesuffix("s") in COMPUTING:
        return computing(name[:-1], True, line.operands)
    raise UnknownInstruction(line)


def one_place(name: str, operands: str) -> Transfer | None:
    kind = re.fullmatch("v?(ldr|str)(s?)([bhd]?)", name)
    if not kind:
        return None
    values, place = re.split(r"[\[\]]", operands)[:2]
    base, *index = registers_in(place)
    number = int(place.partition("#")[2] or 0)
    return Transfer(
        is_store=kind[1] == "str",
        registers=registers_in(values),
        base=base,
        offset=0 if index else number,
        index=index[0] if index else None,
        shift=number if index else 0,
        width={"b": 1, "h": 2}.get(kind[3], 4),
        extends_sign=bool(kind[2]),
    )


def several_places(name: str, registers: tuple[str, ...]) -> Transfer | None:
    if stack := re.fullmatch("v?(push|pop)", name):
        return several_places("stmdb" if stack[1] == "push" else "ldmia", (SP, *registers))
    kind = re.fullmatch("v?(ldm|stm)(ia|db)?", name)
    if not kind:
        return None
    values = registers[1:]
    return Transfer(kind[1] == "stm", values, base=registers[0], offset=-4 * len(values) if kind[2] == "db" else 0)


def computing(name: str, sets_flags: bool, operands: str) -> Instruction:
    registers = registers_in(operands)
    shift = re.search(r", (lsl|lsr|asr|ror|rrx)\b.*", operands)
    count = operands[: shift.start() if shift else None].count(",") + 1
    writes = registers[: 0 if name in COMPARING else 2 if name in LONG else 1]
    reads = registers if name in INSERTING or (name in BINARY and count == 2) else registers[len(writes) :]
    if name in ("adc", "sbc", "rrx") or "rrx" in operands:
        reads += (C,)

    flags: tuple[str, ...] = ()
    if sets_flags:
        flags = (NZ, C, V) if name in ARITHMETIC else (NZ, C) if shift or name in SHIFTS else (NZ,)
        # A shift by a register that holds zero leaves the carry as it was.
        if name in SHIFTS and "#" not in operands:
            return Instruction(reads, (*writes, NZ), also_taints=(C,))
    if name in COPIED_BITS and len(registers) == 2 and not shift and PC not in writes:
        return Instruction(reads, flags, copies=((writes[0], reads[0], COPIED_BITS[name]),))
    return Instruction(reads, writes + flags, jumps=PC in writes, divides=name in DIVIDING)
