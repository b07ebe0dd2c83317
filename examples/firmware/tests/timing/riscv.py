"""Decodes RV32IMAC from objdump's text."""

import re

from .instruction import ALL, Instruction, Line, Transfer, UnknownInstruction

OBJDUMP_OPTIONS = "numeric"
# In QEMU's log: a register's name and value.
LOGGED = rb"\b(pc|x\d+)(?:/\w+)? +([0-9a-f]{8})"
PC, ARGUMENTS = "pc", ("x10", "x11")
FLAGS: dict[str, int] = {}

COMPUTING = re.compile(
    r"(add|and|or|xor|sll|srl|sra|slt)i?|slti?u|sub|mul(h|hu|hsu)?|li|lui|auipc|neg|not|s(eq|ne|lt|gt)z"
)
WIDTHS = {"b": 1, "h": 2, "w": 4}


def decode(line: Line) -> Instruction:
    name = line.mnemonic
    registers = tuple(re.findall(r"\bx\d+\b", line.operands))
    if memory := re.fullmatch(r"([ls])([bhw])(u?)", name):
        value, base = registers
        offset = int(re.split("[,(]", line.operands)[1])
        width = WIDTHS[memory[2]]
        return Instruction(
            transfer=Transfer(memory[1] == "s", (value,), base, offset, width=width, extends_sign=not memory[3])
        )
    if name in ("mv", "zext.b"):
        return Instruction(copies=((registers[0], registers[1], ALL if name == "mv" else 0xFF),))
    if COMPUTING.fullmatch(name) or re.fullmatch("(div|rem)u?", name):
        return Instruction(reads=registers[1:], writes=registers[:1], divides=name[:3] in ("div", "rem"))
    if re.fullmatch("b(eq|ne|lt|ge|gt|le)[uz]?|j|jr", name):
        return Instruction(reads=registers, jumps=True)
    if name == "ret":
        return Instruction(reads=("x1",), jumps=True)
    if name == "jal":
        return Instruction(writes=registers or ("x1",), jumps=True)
    if name == "jalr":
        return Instruction(reads=registers[-1:], writes=registers[:-1] or ("x1",), jumps=True)
    if name in ("nop", "ebreak", "fence"):
        return Instruction()
    raise UnknownInstruction(line)
