//! The public result of measuring: noisy sums, with the guarantee that they carry.

use super::strategy::Strategy;
use crate::error::{DAMAGED, Error, Result, Status, ensure};
use crate::privacy::account::budget::{Contributions, Guarantee, Neighbours, PrivacyLoss};
use crate::wire::{Digest, Envelope, Word, Writer, part};

pub(super) const MEASUREMENT: Envelope = Envelope {
    magic: *b"GEODPMSR",
    wrong_kind: "this is not a geodp measurement: make one with `geodp measure`",
};

/// The plan's hash, the guarantee, and the tag with its length.
const FIELDS: usize = size_of::<Digest>() + 24 + 1 + Measurement::MAX_TAG;

/// A saved measurement, read in place. It is safe to publish.
#[derive(Clone, Copy)]
pub struct Measurement<'a> {
    plan_hash: Digest,
    guarantee: Guarantee,
    tag: &'a [u8],
    pub(crate) words: &'a [Word],
}

impl Strategy<'_> {
    /// The bytes in a measurement.
    pub fn measurement_size(&self) -> usize {
        Measurement::size(0, self.totals.words)
    }
}

impl<'a> Measurement<'a> {
    /// The most bytes in a tag.
    pub const MAX_TAG: usize = 32;

    /// The bytes in a measurement of a strategy with this many blocks, and this many rows in all.
    pub const fn size(blocks: usize, rows: usize) -> usize {
        blocks
            .saturating_add(rows)
            .saturating_mul(size_of::<Word>())
            .saturating_add(Envelope::OVERHEAD + FIELDS)
    }

    /// Checks that the bytes are a whole measurement.
    pub fn open(bytes: &'a [u8]) -> Result<Self> {
        let mut body = MEASUREMENT.open(bytes)?;
        let plan_hash = body.array()?;
        let loss = match (body.u8()?, body.f64()?, body.f64()?) {
            (0, epsilon, _) => PrivacyLoss::Pure { epsilon },
            (1, epsilon, delta) => PrivacyLoss::Approximate { epsilon, delta },
            (2, rho, _) => PrivacyLoss::Zcdp { rho },
            _ => return Err(DAMAGED),
        };
        let guarantee = Guarantee {
            loss: loss.checked().or(Err(DAMAGED))?,
            neighbours: if body.flag()? { Neighbours::Replace } else { Neighbours::AddRemove },
            contributions: Contributions { limit: body.u32()?, enforced: body.flag()? },
            proven: body.flag()?,
        };
        let tag_length = body.u8()?.into();
        let tag = part(body.bytes(Self::MAX_TAG)?, 0, tag_length)?;
        let (words, rest) = body.0.as_chunks();
        ensure(rest.is_empty() && guarantee.contributions.limit > 0, DAMAGED)?;
        Ok(Self { plan_hash, guarantee, tag, words })
    }

    /// What it promises.
    pub fn guarantee(&self) -> Guarantee {
        self.guarantee
    }

    /// The [`Strategy::hash`] of the plan that it was measured with.
    pub fn plan_hash(&self) -> &[u8; 32] {
        &self.plan_hash
    }

    /// The caller's name for it, such as a device and a day.
    pub fn tag(&self) -> &'a [u8] {
        self.tag
    }
}

/// Writes the fields of a new measurement, and returns the words that follow them.
pub(super) fn start<'b>(
    file: &'b mut [u8],
    plan_hash: &Digest,
    guarantee: &Guarantee,
    tag: &[u8],
) -> Result<&'b mut [Word]> {
    let padding = [0; Measurement::MAX_TAG];
    let too_long = Error::new(Status::InvalidArgument, "a tag has at most 32 bytes: shorten it");
    let padding = padding.get(tag.len()..).ok_or(too_long)?;
    let (kind, first, second) = match guarantee.loss {
        PrivacyLoss::Pure { epsilon } => (0, epsilon, 0.0),
        PrivacyLoss::Approximate { epsilon, delta } => (1, epsilon, delta),
        PrivacyLoss::Zcdp { rho } => (2, rho, 0.0),
    };
    let mut body = Writer(Envelope::body(file)?);
    body.put(plan_hash)?;
    body.put(&[kind])?;
    body.put(&first.to_le_bytes())?;
    body.put(&f64::to_le_bytes(second))?;
    body.put(&[u8::from(guarantee.neighbours == Neighbours::Replace)])?;
    body.put(&guarantee.contributions.limit.to_le_bytes())?;
    body.put(&[guarantee.contributions.enforced.into(), guarantee.proven.into(), tag.len() as u8])?;
    body.put(tag)?;
    body.put(padding)?;
    Ok(body.0.as_chunks_mut().0)
}
