//! A server's pair of X25519 keys, and their saved forms.

use hpke::{Deserializable, Kem as _, Serializable};
use rand_core::TryCryptoRng;

use super::seal::{Kem, SEALING, Stretched, seal};
use super::share::ServerKeys;
use crate::error::{DAMAGED, Error, Result, Status, ensure};
use crate::privacy::sampler::Coins;
use crate::privacy::wipe::{HASHING, wiping_stack};
use crate::wire::{Envelope, Version, Writer};

/// The bytes in a saved key, public or secret.
pub const KEY_BYTES: usize = Envelope::OVERHEAD + size_of::<Raw>();

type Raw = [u8; 32];

const PUBLIC: Envelope = Envelope {
    magic: *b"GEODPPUB",
    newest: Version::FIRST,
    wrong_kind: Error::new(Status::Damaged, "this is not a server's public key: make one with `geodp keys`"),
};
const SECRET: Envelope = Envelope {
    magic: *b"GEODPKEY",
    newest: Version::FIRST,
    wrong_kind: Error::new(Status::Damaged, "this is not a server's secret key: make one with `geodp keys`"),
};

const IS_SECRET: Error = Error::new(
    Status::Damaged,
    "this is a server's secret key, which must never leave it: seal to its public key",
);
const IS_PUBLIC: Error =
    Error::new(Status::Damaged, "this is a public key, which opens nothing: give the server's secret key");
const ONE_KEY: Error = Error::new(
    Status::InvalidArgument,
    "both servers have the same key, so either could read the counts: give each server's own",
);

fn read<'a>(format: &Envelope, saved: &'a [u8]) -> Result<&'a Raw> {
    format.open(saved)?.0.try_into().or(Err(DAMAGED))
}

fn write(format: &Envelope, key: &[u8], saved: &mut [u8; KEY_BYTES]) -> Result<()> {
    Writer(Envelope::body(saved)?).put(key)?;
    format.seal(saved, Version::FIRST)
}

/// What devices seal one server's shares to. They must get it by a way that the other server cannot alter.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PublicKey(Raw);

impl PublicKey {
    /// Checks that the bytes are a whole public key.
    pub fn open(saved: &[u8]) -> Result<Self> {
        ensure(!saved.starts_with(&SECRET.magic), IS_SECRET)?;
        read(&PUBLIC, saved).copied().map(Self)
    }
}

impl ServerKeys {
    /// Refuses one key for both. A key of low order, which no server has, is refused when a share is sealed to it.
    pub fn new(a: &PublicKey, b: &PublicKey) -> Result<Self> {
        ensure(a != b, ONE_KEY).map(|()| Self { points: [a.0, b.0], seal })
    }
}

/// What a server opens its shares with. It is read in place, from bytes that are the caller's to wipe.
#[derive(Clone, Copy)]
pub struct SecretKey<'a>(&'a Raw);

impl<'a> SecretKey<'a> {
    /// Makes a pair of keys, and writes each as bytes to save. `entropy` is asked once, for 64 bytes.
    pub fn generate<E: TryCryptoRng + ?Sized>(
        entropy: &mut E,
        secret: &mut [u8; KEY_BYTES],
        public: &mut [u8; KEY_BYTES],
    ) -> Result<()> {
        wiping_stack::<SEALING, _>(|| {
            let pair = Coins::with(entropy, |coins| Ok(Kem::gen_keypair_with_rng(&mut Stretched(coins))))?;
            write(&SECRET, &pair.0.to_bytes(), secret)?;
            write(&PUBLIC, &pair.1.to_bytes(), public)
        })
    }

    /// Checks that the bytes are a whole secret key.
    pub fn open(saved: &'a [u8]) -> Result<Self> {
        ensure(!saved.starts_with(&PUBLIC.magic), IS_PUBLIC)?;
        wiping_stack::<HASHING, _>(|| read(&SECRET, saved)).map(Self)
    }

    pub(super) fn private(self) -> Result<<Kem as hpke::Kem>::PrivateKey> {
        Deserializable::from_bytes(self.0).or(Err(DAMAGED))
    }
}
