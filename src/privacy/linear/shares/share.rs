//! One server's share of one device's report: its bytes, and how counts are split into two.

use rand_core::TryCryptoRng;

use super::modulus::Modulus;
use crate::error::{BUFFER_TOO_SMALL, DAMAGED, Error, NEWER, Result, Status, ensure};
use crate::privacy::account::budget::Contributions;
use crate::privacy::account::calibration::IS_A_STREAM;
use crate::privacy::linear::measure::UNPROVEN;
use crate::privacy::linear::measurement::{LONG_TAG, Measurement};
use crate::privacy::linear::strategy::Strategy;
use crate::privacy::linear::tally::Tally;
use crate::privacy::sampler::Coins;
use crate::privacy::secret::add_product_to;
use crate::privacy::wipe::{DEEP, wipe, wiping_stack};
use crate::wire::{Digest, Reader, Word, Writer, checksums_agree, digest, digest_into, part, part_mut};

const VERSION: u8 = 1;
const IS_FOR_B: u8 = 1;
const IS_SEALED: u8 = 2;
const IS_ENFORCED: u8 = 4;

const NOT_A_SHARE: Error =
    Error::new(Status::Damaged, "this is not a geodp share: make one with `geodp share`");
const BAD_PERIOD: Error =
    Error::new(Status::InvalidArgument, "a period has from 1 to 32 bytes, such as a date: name one");
const NO_TAG: Error = Error::new(
    Status::InvalidArgument,
    "a share needs a tag, by which servers count a device once: name the device",
);

/// The start of a SHA-256, which tells apart plans, or periods, or a share from a damaged one.
pub(crate) type Short = [u8; 8];

/// Server B's body. Its hash is the key of the masks.
pub(crate) type Seed = [u8; 24];
/// The start of server A's body: random bytes that B never sees, so that B cannot work out the checksum for a guess at the counts.
pub(crate) const SALT_SIZE: usize = 8;

pub(crate) fn short(digest: &Digest) -> Short {
    digest.first_chunk().copied().unwrap_or_default()
}

pub(crate) fn period_id(period: &[u8]) -> Result<Short> {
    ensure((1..=SecretShare::MAX_PERIOD).contains(&period.len()), BAD_PERIOD).map(|()| short(&digest(period)))
}

/// One of the two that hold a fleet's shares.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Server {
    /// It gets the masked counts.
    A,
    /// It gets the seed of the mask.
    B,
}

/// What a share says of itself. All of it is public.
#[derive(Clone, Copy)]
pub(crate) struct Label<'a> {
    pub server: Server,
    pub is_sealed: bool,
    pub modulus: Modulus,
    pub contributions: Contributions,
    pub plan: Short,
    pub period: Short,
    /// Random, and the same in both shares of a report.
    pub nonce: Short,
    pub tag: &'a [u8],
}

impl<'a> Label<'a> {
    /// Its bytes, but for the tag.
    const SIZE: usize = SecretShare::START + 7 + 3 * size_of::<Short>();

    /// Of a whole share with this label.
    pub const fn share_size(tag: usize, body: usize) -> usize {
        body.saturating_add(Self::SIZE + tag + size_of::<Short>())
    }

    /// Starts a share that fills `share`.
    #[inline(never)]
    pub fn write<'s>(&self, share: &'s mut [u8]) -> Result<Unfinished<'s>> {
        let length = share.len();
        let mut rest = Writer(share.split_last_chunk_mut::<8>().ok_or(BUFFER_TOO_SMALL)?.0);
        let flags = u8::from(self.server == Server::B) * IS_FOR_B
            + u8::from(self.is_sealed) * IS_SEALED
            + u8::from(self.contributions.enforced) * IS_ENFORCED;
        let label = rest.written(|fields| {
            fields.put(&SecretShare::MAGIC)?;
            fields.u8(VERSION)?;
            fields.index(length)?;
            fields.put(&[flags, self.modulus.code()])?;
            fields.put(&self.contributions.limit.to_le_bytes())?;
            fields.put([self.plan, self.period, self.nonce].as_flattened())?;
            fields.u8(self.tag.len() as u8)?;
            fields.put(self.tag)
        })?;
        Ok(Unfinished { label: label.0, body: rest.0 })
    }

    fn read(fields: &mut Reader<'a>) -> Result<Self> {
        fields.bytes(SecretShare::START)?;
        let flags = fields.u8()?;
        ensure(flags <= IS_FOR_B | IS_SEALED | IS_ENFORCED, NEWER)?;
        let label = Self {
            server: if flags & IS_FOR_B == 0 { Server::A } else { Server::B },
            is_sealed: flags & IS_SEALED != 0,
            modulus: Modulus::read(fields)?,
            contributions: Contributions {
                limit: fields.u32()?,
                enforced: flags & IS_ENFORCED != 0,
                ..Contributions::ONE_RECORD
            },
            plan: fields.array()?,
            period: fields.array()?,
            nonce: fields.array()?,
            tag: fields.u8().and_then(|length| fields.bytes(length.into()))?,
        };
        let is_tagged = (1..=Measurement::MAX_TAG).contains(&label.tag.len());
        ensure(is_tagged && label.contributions.limit > 0, DAMAGED).map(|()| label)
    }
}

/// The bytes of a share's label, and the room for its body.
pub(crate) struct Unfinished<'s> {
    #[cfg_attr(not(feature = "sealing"), expect(dead_code))]
    pub label: &'s [u8],
    pub body: &'s mut [u8],
}

/// What sealing adds to the end of a body: an authentication tag, and then a public key that is used once.
pub(crate) const SEAL_SIZE: usize = 16 + 32;

/// The public keys of both servers, to which a device seals its shares. The feature `sealing` has their constructor.
#[derive(Clone, Copy)]
pub struct ServerKeys {
    pub(crate) points: [[u8; 32]; 2],
    /// Encrypts a body in place, given a key, the plan's hash and the period. The body's last 32 bytes must be random.
    ///
    /// It is a pointer, so that firmware which has no keys links no HPKE.
    pub(crate) seal: fn(&[u8; 32], &Digest, &[u8], Unfinished) -> Result<()>,
}

/// Completes a share whose label and body are in place.
#[inline(never)]
pub(crate) fn finish(share: &mut [u8]) -> Result<()> {
    let (checked, checksum) = share.split_last_chunk_mut().ok_or(BUFFER_TOO_SMALL)?;
    *checksum = short(&digest(checked));
    Ok(())
}

/// One server's share of a report, read in place. Alone it tells nothing of the counts; with the other it is the counts.
#[derive(Clone, Copy)]
pub struct SecretShare<'a> {
    pub(crate) label: Label<'a>,
    #[cfg_attr(not(feature = "sealing"), expect(dead_code))]
    pub(crate) label_bytes: &'a [u8],
    pub(crate) body: &'a [u8],
}

impl<'a> SecretShare<'a> {
    /// The most bytes in the name of a period.
    pub const MAX_PERIOD: usize = 32;
    /// What every share starts with, so that a reader of many can find the next after damage.
    pub const MAGIC: [u8; 3] = *b"\xc7SH";
    /// The bytes that [`Self::length`] reads.
    pub const START: usize = 8;

    /// The length that a share with this start claims to have. `None` if it is no share's start.
    pub fn length(start: &[u8]) -> Option<usize> {
        let mut fields = Reader(start.strip_prefix(&Self::MAGIC)?);
        fields.u8().and_then(|_| fields.index()).ok()
    }

    /// Checks that the bytes are one whole share, sealed or not.
    pub fn open(bytes: &'a [u8]) -> Result<Self> {
        ensure(bytes.starts_with(&Self::MAGIC), NOT_A_SHARE)?;
        let (checked, checksum) = bytes.split_last_chunk().ok_or(DAMAGED)?;
        let is_whole =
            Self::length(bytes) == Some(bytes.len()) && checksums_agree(&short(&digest(checked)), checksum);
        ensure(is_whole, DAMAGED)?;
        ensure(part(bytes, Self::MAGIC.len(), 1)? == [VERSION], NEWER)?;
        let mut fields = Reader(checked);
        let label = Label::read(&mut fields)?;
        Ok(Self { label, label_bytes: part(checked, 0, checked.len() - fields.0.len())?, body: fields.0 })
    }

    /// Whom it is for.
    pub fn server(&self) -> Server {
        self.label.server
    }

    /// The device's name.
    pub fn tag(&self) -> &'a [u8] {
        self.label.tag
    }

    /// The start of its plan's hash.
    pub fn plan_id(&self) -> [u8; 8] {
        self.label.plan
    }

    /// The start of the SHA-256 of its period's name.
    pub fn period_id(&self) -> [u8; 8] {
        self.label.period
    }

    /// Tells apart two sharings by one device. Both shares of one have the same.
    pub fn nonce(&self) -> [u8; 8] {
        self.label.nonce
    }

    /// The limit on each person's records that the device declares.
    pub fn contributions(&self) -> Contributions {
        self.label.contributions
    }

    /// Whether it is encrypted to its server.
    pub fn is_sealed(&self) -> bool {
        self.label.is_sealed
    }
}

/// What is needed to split counts, wherever they are kept.
pub(crate) struct Splitting<'a> {
    pub plan_hash: &'a Digest,
    pub modulus: Modulus,
    pub counts: usize,
    pub contributions: Contributions,
}

impl<'a> Splitting<'a> {
    /// Refuses a plan that no server could measure.
    pub fn of(strategy: &'a Strategy, contributions: Contributions) -> Result<Self> {
        ensure(!strategy.totals.is_stream, IS_A_STREAM)?;
        strategy.check_answerable()?;
        ensure(strategy.is_proven(), UNPROVEN)?;
        let modulus = Modulus::of(&strategy.items())?;
        let contributions = contributions.with_per_cell(0);
        Ok(Self { plan_hash: strategy.hash(), modulus, counts: strategy.totals.counts, contributions })
    }

    pub fn most_bytes(&self) -> usize {
        Self::size(self.counts, self.modulus.bytes())
    }

    /// For both shares, sealed, with the longest tag.
    pub const fn size(counts: usize, count_bytes: usize) -> usize {
        let around = Label::share_size(Measurement::MAX_TAG, SEAL_SIZE);
        counts.saturating_mul(count_bytes).saturating_add(SALT_SIZE + size_of::<Seed>() + 2 * around)
    }

    /// Writes A's share at the start of `out`, and B's after it. Returns their lengths.
    ///
    /// No failure depends on the counts, or leaves anything in `out`.
    #[inline(always)]
    pub fn split<E: TryCryptoRng + ?Sized>(
        &self,
        period: &[u8],
        tag: &[u8],
        keys: Option<&ServerKeys>,
        entropy: &mut E,
        count: impl Fn(usize) -> Word,
        out: &mut [u8],
    ) -> Result<[usize; 2]> {
        let out = part_mut(out, 0, self.most_bytes())?;
        self.write_both(period, tag, keys, entropy, count, out).inspect_err(|_| wipe(out))
    }

    #[inline(always)]
    fn write_both<E: TryCryptoRng + ?Sized>(
        &self,
        period: &[u8],
        tag: &[u8],
        keys: Option<&ServerKeys>,
        entropy: &mut E,
        count: impl Fn(usize) -> Word,
        out: &mut [u8],
    ) -> Result<[usize; 2]> {
        ensure(tag.len() <= Measurement::MAX_TAG, LONG_TAG)?;
        ensure(!tag.is_empty(), NO_TAG)?;
        let width = self.modulus.bytes();
        let around = Label::share_size(tag.len(), keys.map_or(0, |_| SEAL_SIZE));
        let lengths = [
            self.counts.saturating_mul(width).saturating_add(SALT_SIZE + around),
            size_of::<Seed>() + around,
        ];
        let mut rest = Writer(out);
        let [for_a, for_b] = [rest.reserve(lengths[0])?.0, rest.reserve(lengths[1])?.0];
        let mut label = Label {
            server: Server::A,
            is_sealed: keys.is_some(),
            modulus: self.modulus,
            contributions: self.contributions,
            plan: short(self.plan_hash),
            period: period_id(period)?,
            nonce: Short::default(),
            tag,
        };
        let [masked, seed] = Coins::with(entropy, |coins| {
            label.nonce = coins.word().to_le_bytes();
            // The nonce is drawn to be shown, and is independent of the seed.
            crate::wire::declare_public(&mut label.nonce);
            let masked = label.write(for_a)?;
            label.server = Server::B;
            let seed = label.write(for_b)?;
            draw_into::<{ size_of::<Seed>() }>(coins, seed.body.first_chunk_mut())?;
            draw_into::<SALT_SIZE>(coins, masked.body.first_chunk_mut())?;
            if keys.is_some() {
                draw_into::<{ size_of::<Digest>() }>(coins, masked.body.last_chunk_mut())?;
                draw_into::<{ size_of::<Digest>() }>(coins, seed.body.last_chunk_mut())?;
            }
            Ok([masked, seed])
        })?;
        let values = masked.body.get_mut(SALT_SIZE..).ok_or(DAMAGED)?;
        with_masks(seed.body.first_chunk().ok_or(DAMAGED)?, |stream| {
            for (index, value) in (0..self.counts).zip(values.chunks_mut(width.max(1))) {
                let mut sum = self.modulus.mask(stream);
                add_product_to(&mut sum, &count(index), 1);
                value.iter_mut().zip(sum).for_each(|(slot, byte)| *slot = byte);
            }
        });
        if let Some(ServerKeys { points, seal }) = keys {
            seal(&points[0], self.plan_hash, period, masked)?;
            seal(&points[1], self.plan_hash, period, seed)?;
        }
        finish(for_a).and(finish(for_b)).map(|()| lengths)
    }
}

#[inline(always)]
fn draw_into<const SIZE: usize>(coins: &mut Coins, bytes: Option<&mut [u8; SIZE]>) -> Result<()> {
    bytes.map(|bytes| coins.fill(bytes.as_chunks_mut().0)).ok_or(DAMAGED)
}

/// Runs `draw` on the stream that a seed's masks come from.
#[inline(always)]
pub(crate) fn with_masks(seed: &Seed, draw: impl FnOnce(&mut Coins)) {
    let mut key = Digest::default();
    digest_into(seed, &mut key);
    Coins::keyed(&key, draw);
    wipe(&mut key);
}

impl Strategy<'_> {
    /// The most bytes that [`Tally::share`] writes.
    pub fn shares_size(&self) -> Result<usize> {
        Splitting::of(self, Contributions::ONE_RECORD).map(|splitting| splitting.most_bytes())
    }
}

impl Tally<'_> {
    /// Splits the counts into a share for server A and one for server B, which lie in that order at the start of `out`.
    ///
    /// `tag` names the device. With `keys` each share is sealed to its server, and both may travel together. Without, each
    /// must reach its own server unseen by anyone else. To send one again, send the same bytes.
    ///
    /// Success consumes the counts, and failure keeps them. `entropy` is asked once, for 64 bytes.
    pub fn share<'o, E: TryCryptoRng + ?Sized>(
        &mut self,
        period: &[u8],
        tag: &[u8],
        keys: Option<&ServerKeys>,
        entropy: &mut E,
        out: &'o mut [u8],
    ) -> Result<[&'o [u8]; 2]> {
        let strategy = self.strategy;
        let splitting = Splitting::of(&strategy, self.contributions())?;
        let counts = &*self.counts()?;
        let count = |index: usize| counts.get(index).copied().unwrap_or_default();
        let lengths = wiping_stack::<DEEP, _>(|| splitting.split(period, tag, keys, entropy, count, out))?;
        self.consume();
        both(out, lengths)
    }
}

/// The shares that [`Splitting::split`] wrote.
pub(crate) fn both(out: &[u8], [for_a, for_b]: [usize; 2]) -> Result<[&[u8]; 2]> {
    Ok([part(out, 0, for_a)?, part(out, for_a, for_b)?])
}
