//! A frame: its kind and the tag's length, two bytes of identity, the tag, the coded values, and a checksum.
//!
//! The reader supplies the plan and the guarantee. The checksum starts from 32 more bits of their identity, so it refuses
//! wrong ones as surely as damage. The two bytes that are sent tell which of the three went wrong.

use super::step::Step;
use crate::error::{Error, Result, Status, ensure};
use crate::privacy::account::budget::Guarantee;
use crate::privacy::account::calibration::Scale;
use crate::privacy::linear::measurement::Measurement;
use crate::privacy::linear::strategy::{Block, Strategy};
use crate::wire::{Digest, Reader, Writer, crc32c, digest};

/// The most bytes that come before the values.
pub(crate) const HEADROOM: usize = 3 + Measurement::MAX_TAG;

/// The first byte's high bits. No text starts so. The next code up is kept for a later version.
const KIND: u8 = 0b1000_0000;
const LATER_KIND: u8 = 0b1100_0000;
/// The rest of the first byte is the tag's length, and the rest of the second is from the plan's hash.
const LOW_BITS: u8 = 0b0011_1111;
const TIMING_SAFE: u8 = 0b1000_0000;
const ENFORCED: u8 = 0b0100_0000;

pub(super) const DAMAGED_FRAME: Error = Error::new(
    Status::Damaged,
    "this packed measurement is damaged or cut short, or else has another plan or budget: get it again from its source",
);
const OTHER_PLAN: Error = Error::new(
    Status::Mismatch,
    "this packed measurement was made with another plan or domain, or is damaged: use the plan that it was made with",
);
pub(super) const OTHER_BUDGET: Error = Error::new(
    Status::Mismatch,
    "this packed measurement has another budget, neighbours or limit on contributions, or another plan, or is damaged: \
     give those that it was measured with",
);

/// Stands for a plan, a guarantee, and the steps that follow from them.
#[derive(Clone, Copy)]
pub(super) struct Identity {
    sent: [u8; 2],
    unsent: [u8; 4],
}

impl Identity {
    pub const SAVED_SIZE: usize = 6;

    pub fn of(
        strategy: &Strategy,
        guarantee: &Guarantee,
        scale: impl Fn(&Block) -> Result<Scale>,
    ) -> Result<Self> {
        let mut hash = chain(strategy.hash(), |fields| guarantee.write(fields))?;
        for block in strategy.blocks() {
            let block = block?;
            let Scale { gain, scale } = scale(&block)?;
            hash = chain(&hash, |fields| Step::of(&block, scale)?.write(fields).and(fields.u64(gain)))?;
        }
        let flags = u8::from(guarantee.timing_safe) * TIMING_SAFE
            + u8::from(guarantee.contributions.enforced) * ENFORCED;
        let [first, a, b, c, d, ..] = hash;
        Ok(Self { sent: [flags | strategy.hash()[0] & LOW_BITS, first], unsent: [a, b, c, d] })
    }

    pub fn write(&self, fields: &mut Writer) -> Result<()> {
        fields.put(&self.unsent).and(fields.put(&self.sent))
    }

    pub fn read(fields: &mut Reader) -> Result<Self> {
        Ok(Self { unsent: fields.array()?, sent: fields.array()? })
    }

    /// Writes what comes before the values, and returns its length. `tag` is no longer than a measurement's.
    pub fn start(&self, tag: &[u8], frame: &mut [u8]) -> Result<usize> {
        let mut fields = Writer(frame);
        fields.put(&[KIND | tag.len() as u8, self.sent[0], self.sent[1]])?;
        fields.put(tag).map(|()| 3 + tag.len())
    }

    pub fn checksum(&self, checked: &[u8]) -> [u8; 4] {
        crc32c(crc32c(0, &self.unsent), checked).to_le_bytes()
    }
}

/// The hash of `earlier` and up to 32 more bytes, padded with zeros.
fn chain(earlier: &Digest, more: impl FnOnce(&mut Writer) -> Result<()>) -> Result<Digest> {
    let mut both = [0; 64];
    let mut fields = Writer(&mut both);
    fields.put(earlier)?;
    more(&mut fields).map(|()| digest(&both))
}

/// A measurement in few bytes, read in place. It is safe to publish.
///
/// It does not hold its budget, so [`Estimator::add_packed`](crate::Estimator::add_packed) is told that again.
#[derive(Clone, Copy)]
pub struct Packed<'a> {
    checked: &'a [u8],
    checksum: [u8; 4],
    identity: [u8; 2],
    tag: &'a [u8],
    pub(super) values: &'a [u8],
}

impl<'a> Packed<'a> {
    /// Whether the bytes start like a packed measurement, and not like a whole one.
    pub fn is_packed(bytes: &[u8]) -> bool {
        bytes.first().is_some_and(|first| first & !LOW_BITS == KIND)
    }

    /// Finds the frame's parts. Its checksum needs the plan and the budget, so only adding it shows that it is whole.
    pub fn open(frame: &'a [u8]) -> Result<Self> {
        let later = "this is a packed measurement from a newer version of geodp, or no measurement at all: upgrade to read it";
        ensure(
            frame.first().is_none_or(|first| first & !LOW_BITS != LATER_KIND),
            Error::new(Status::NewerVersion, later),
        )?;
        let other_kind = "this is not a packed measurement, or its start is damaged: make one with `geodp measure --packed`";
        ensure(Self::is_packed(frame), Error::new(Status::Damaged, other_kind))?;
        let (checked, &checksum) = frame.split_last_chunk().ok_or(DAMAGED_FRAME)?;
        let (&[first, plan, guarantee], rest) = checked.split_first_chunk().ok_or(DAMAGED_FRAME)?;
        let (tag, values) = rest.split_at_checked((first & LOW_BITS).into()).ok_or(DAMAGED_FRAME)?;
        ensure(tag.len() <= Measurement::MAX_TAG, DAMAGED_FRAME)?;
        Ok(Self { checked, checksum, identity: [plan, guarantee], tag, values })
    }

    /// The caller's name for it, such as a device and a day.
    pub fn tag(&self) -> &'a [u8] {
        self.tag
    }

    pub(super) fn is_timing_safe(&self) -> bool {
        self.identity[0] & TIMING_SAFE != 0
    }

    pub(super) fn is_enforced(&self) -> bool {
        self.identity[0] & ENFORCED != 0
    }

    /// Whether it has this plan's mark, as one in 64 of other plans' frames have too.
    pub fn may_be_of(&self, strategy: &Strategy) -> bool {
        (self.identity[0] ^ strategy.hash()[0]) & LOW_BITS == 0
    }

    pub(super) fn check_plan(&self, strategy: &Strategy) -> Result<()> {
        ensure(self.may_be_of(strategy), OTHER_PLAN)
    }

    pub(super) fn check(&self, identity: &Identity) -> Result<()> {
        ensure(self.identity == identity.sent, OTHER_BUDGET)?;
        ensure(self.checksum == identity.checksum(self.checked), DAMAGED_FRAME)
    }
}
