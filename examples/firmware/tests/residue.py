"""Finds secrets in a copy of a device's RAM."""

import hashlib
import itertools
import struct
from functools import cache, reduce
from operator import xor

from harness import ENTROPY

PIECE = 8


def chacha20_block(key, counter):
    start = [*struct.unpack("<12I", b"expand 32-byte k" + key), counter, 0, 0, 0]
    x = list(start)
    for _, shift, i in itertools.product(range(10), range(2), range(4)):
        a, b, c, d = (4 * row + (i + shift * row) % 4 for row in range(4))
        for sum_to, term, mixed, turn in ((a, b, d, 16), (c, d, b, 12), (a, b, d, 8), (c, d, b, 7)):
            x[sum_to] = (x[sum_to] + x[term]) % 2**32
            x[mixed] ^= x[sum_to]
            x[mixed] = (x[mixed] << turn | x[mixed] >> 32 - turn) % 2**32
    return struct.pack("<16I", *((old + new) % 2**32 for old, new in zip(start, x, strict=True)))


def pieces_of(name, secret):
    """Short runs of a secret, in both byte orders, as SHA-256 swaps them. Plain ones could be there by chance."""
    runs = [secret[i : i + PIECE] for i in range(0, len(secret) - PIECE + 1, 4)]
    return {piece: name for run in runs if len(set(run)) > 3 for piece in (run, run[3::-1] + run[:3:-1])}


def sha256_of_one_block(block):
    """The state after 64 bytes, with no padding. hashlib does not give it."""
    primes = [n for n in range(2, 312) if all(n % d for d in range(2, n))]
    start = [int(p ** (1 / 2) % 1 * 2**32) for p in primes[:8]]

    def mix(x, *turns):
        return reduce(xor, ((x >> turn | x << 32 - turn) % 2**32 for turn in turns))

    w = list(struct.unpack(">16I", block))
    while len(w) < 64:
        w.append((w[-16] + (mix(w[-15], 7, 18) ^ w[-15] >> 3) + w[-7] + (mix(w[-2], 17, 19) ^ w[-2] >> 10)) % 2**32)
    state = start
    for word, prime in zip(w, primes, strict=True):
        a, b, c, d, e, f, g, h = state
        first = h + mix(e, 6, 11, 25) + (e & f ^ ~e & g) + int(prime ** (1 / 3) % 1 * 2**32) + word
        second = mix(a, 2, 13, 22) + (a & b ^ a & c ^ b & c)
        state = [(first + second) % 2**32, a, b, c, (d + first) % 2**32, e, f, g]
    return struct.pack(">8I", *((old + new) % 2**32 for old, new in zip(start, state, strict=True)))


@cache
def generator_pieces(for_step=False):
    """Of the seed, the key and the stream that `ENTROPY` starts, in a measurement or in a stream's step."""
    assert chacha20_block(bytes(32), 0).startswith(bytes.fromhex("76b8e0ada0f13d90"))
    assert sha256_of_one_block(b"\x80" + bytes(63)) == hashlib.sha256().digest()
    key = sha256_of_one_block(ENTROPY[:64]) if for_step else hashlib.sha256(ENTROPY[:64]).digest()
    stream = b"".join(chacha20_block(key, n) for n in range(400))
    return pieces_of("seed", ENTROPY[:64]) | pieces_of("key", key) | pieces_of("stream", stream)


def secrets_in(ram, pieces):
    """The name of each secret that is there, with one of its places."""
    return {pieces[ram[i : i + PIECE]]: i for i in range(len(ram)) if ram[i : i + PIECE] in pieces}
