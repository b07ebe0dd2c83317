"""Opens sealed shares with another HPKE library, going by docs/formats.md alone."""

import hashlib
import struct
from dataclasses import dataclass, replace
from pathlib import Path

import pytest
from command import ROOT, attempt, geodp
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms
from pyhpke import AEADId, CipherSuite, KDFId, KEMId, OpenError

SUITE = CipherSuite.new(KEMId.DHKEM_X25519_HKDF_SHA256, KDFId.HKDF_SHA256, AEADId.CHACHA20_POLY1305)
FIELDS = struct.Struct("<3sBIBBI8s8s8sB")
FOR_B, SEALED, ENFORCED = 1, 2, 4
SALT = 8
PERIOD = b"2030-01-01"
COUNTS = [5, 0, 70, 900_000]


def sha256(data):
    return hashlib.sha256(data).digest()


def body_of(path, magic):
    file = Path(path).read_bytes()
    assert file[:20] == magic + struct.pack("<IQ", 1, len(file)) and file[-32:] == sha256(file[:-32])
    return file[20:-32]


def info(plan, period):
    body = body_of(plan, b"GEODPPLN")
    return b"geodp share" + sha256(body[4 : 4 + int.from_bytes(body[:4], "little")]) + period


@dataclass(frozen=True)
class Share:
    flags: int
    width: int
    limit: int
    plan: bytes
    period: bytes
    nonce: bytes
    tag: bytes
    body: bytes

    @classmethod
    def read(cls, path):
        file = Path(path).read_bytes()
        _, _, _, *fields, tag_length = FIELDS.unpack_from(file)
        share = cls(*fields, file[FIELDS.size :][:tag_length], file[FIELDS.size + tag_length : -8])
        assert bytes(share) == file
        return share

    def label(self):
        length = FIELDS.size + len(self.tag) + len(self.body) + 8
        fields = (self.flags, self.width, self.limit, self.plan, self.period, self.nonce, len(self.tag))
        return FIELDS.pack(b"\xc7SH", 1, length, *fields) + self.tag

    def __bytes__(self):
        return self.label() + self.body + sha256(self.label() + self.body)[:8]

    def opened(self, key, info):
        secret = SUITE.kem.deserialize_private_key(body_of(key, b"GEODPKEY"))
        return SUITE.create_recipient_context(self.body[-32:], secret, info).open(self.body[:-32], self.label())

    def sealed(self, text, key, info):
        enc, context = SUITE.create_sender_context(SUITE.kem.deserialize_public_key(body_of(key, b"GEODPPUB")), info)
        return replace(self, body=context.seal(text, self.label()) + enc)


def counts_of(masked, seed, width):
    stream = Cipher(algorithms.ChaCha20(sha256(seed), bytes(16)), None).encryptor()
    values = [int.from_bytes(masked[start : start + width], "little") for start in range(SALT, len(masked), width)]
    masks = [int.from_bytes(stream.update(bytes(-(-width // 4) * 4))[:width], "little") for _ in values]
    return [(value - mask) % 256**width for value, mask in zip(values, masks, strict=True)]


@pytest.fixture
def shares(tmp_path, monkeypatch):
    """A's and B's, in a folder with their `plan` and keys."""
    monkeypatch.chdir(tmp_path)
    Path("counts").write_text("".join(f"{count}\n" for count in COUNTS))
    geodp("plan", "prefix:4", "--rho=1", "-o", "plan")
    for server in "ab":
        geodp("keys", "-o", server)
    sharing = ["--period", PERIOD.decode(), "--tag", "meter-7", "--contributions=2", "--seal-to", "a.pub", "b.pub"]
    geodp("share", "plan", "--counts", "counts", *sharing, "-o", "report")
    return Share.read("report.a"), Share.read("report.b")


def summed(*shares):
    """How many of these server A counts."""
    Path("inbox").write_bytes(b"".join(map(bytes, shares)))
    options = ["--period", PERIOD.decode(), "--key", "a.key", "--contributions=2", "--list", "list"]
    return geodp("tally", "plan", "--shares", "inbox", *options)["reports"]


def test_the_opened_shares_give_back_the_counts(shares):
    a, b = shares
    context = info("plan", PERIOD)
    assert (a.flags, a.limit, a.tag) == (SEALED, 2, b"meter-7")
    assert (a.plan, a.period) == (context[11:19], sha256(PERIOD)[:8])
    assert replace(b, body=b"") == replace(a, flags=SEALED | FOR_B, body=b"")
    assert counts_of(a.opened("a.key", context), b.opened("b.key", context), a.width) == COUNTS


def test_a_relabelled_copy_opens_for_neither_library(shares):
    share, _ = shares
    context = info("plan", PERIOD)
    other = replace(share, tag=b"meter-8")
    copies = [
        other,
        replace(share, nonce=bytes(8)),
        replace(share, limit=1),
        replace(share, flags=SEALED | FOR_B),
        replace(share, flags=SEALED | ENFORCED),
        replace(share, width=share.width + 1),
        replace(share, plan=bytes(8)),
        replace(share, period=sha256(b"2030-01-02")[:8]),
    ]
    wrong = [(copy, "a.key", context) for copy in copies]
    wrong += [(share, "b.key", context), (share, "a.key", info("plan", b"2030-01-02"))]
    # Another plan whose hash starts alike.
    wrong += [(share, "a.key", context[:42] + bytes([context[42] ^ 1]) + PERIOD)]
    for copy, key, its_context in wrong:
        with pytest.raises(OpenError):
            copy.opened(key, its_context)
    assert summed(*copies, share) == 1
    # Whoever can read a share can seal it again, under any label.
    assert summed(other.sealed(share.opened("a.key", context), "a.pub", context), share) == 2


def test_a_copy_does_not_count_in_the_next_period(shares):
    Path("inbox").write_bytes(bytes(replace(shares[0], period=sha256(b"2030-01-02")[:8])))
    options = ["--period", "2030-01-02", "--key", "a.key", "--contributions=2", "-o", "sum"]
    assert attempt("tally", "plan", "--shares", "inbox", *options).returncode == 2 and not Path("sum").exists()


def test_the_saved_shares_of_an_earlier_release_open():
    folder = ROOT / "tests/compatibility/v1"
    context = info(folder / "laplace.plan", PERIOD)
    a, b = (Share.read(folder / f"laplace.sealed-{server}") for server in "ab")
    masked, seed = a.opened(folder / "laplace.key-a", context), b.opened(folder / "laplace.key-b", context)
    assert counts_of(masked, seed, a.width) == [1, 0, 1] + [0] * 37
