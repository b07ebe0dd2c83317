//! A device's private counts, of 1, 2 or 4 bytes each.
//!
//! **Saturating.** A count is the lesser of its events and its largest value. One more event thus moves one count of each
//! table by 1 or by 0, and 0 is how a skipped record moves it. So every bound on sensitivity holds as it is.
//!
//! **The limit.** Where the plan enforces one, all the events are one person's. Neighbours are then any two tallies of at
//! most that many events, or one such and the empty one, so it does not matter which events are kept.

use rand_core::TryCryptoRng;

use super::kernel::{self, timing_safe_noise};
use super::prepared::{Prepared, Sizes};
use super::readings::bin_of;
use super::strategy::Block;
use super::tally::SPENT;
use crate::error::{BUFFER_TOO_SMALL, DAMAGED, Error, Result, Status, ensure};
use crate::privacy::secret::Bit;
use crate::privacy::wipe::{SHALLOW, wipe, wiping_stack};
use crate::wire::{Envelope, Indices, Version, Word, part, part_mut};

const NARROW: Envelope = Envelope {
    magic: *b"GEODPNRW",
    newest: Version::FIRST,
    wrong_kind: "this is not a device's saved tally: start a new one",
};

/// The prepared plan's id.
const ID: usize = 8;
/// How many more events the limit allows. With no limit it stays at one.
type Allowance = [u8; 4];

/// Counts in the caller's buffer, which is wiped when they are measured or dropped.
pub(crate) struct NarrowTally<'a> {
    pub plan: Prepared<'a>,
    /// Laid out as a saved tally. Empty once measured.
    bytes: &'a mut [u8],
}

impl Sizes {
    pub const fn tally(&self) -> usize {
        self.counts
            .saturating_mul(self.count_width)
            .saturating_add(Envelope::OVERHEAD + ID + size_of::<Allowance>())
    }
}

impl<'a> NarrowTally<'a> {
    /// Takes over `memory` as it is. It is fit for use after [`Self::clear`] or [`Self::check_saved`].
    pub fn over(prepared: &'a [u8], memory: &'a mut [u8]) -> Result<Self> {
        let plan = Prepared::open(prepared)?;
        Ok(Self { bytes: memory.get_mut(..plan.sizes.tally()).ok_or(BUFFER_TOO_SMALL)?, plan })
    }

    pub fn clear(&mut self) -> Result<()> {
        self.bytes.fill(0);
        let (id, rest) = Envelope::body(self.bytes)?.split_first_chunk_mut().ok_or(DAMAGED)?;
        *id = self.plan.id;
        *rest.first_chunk_mut().ok_or(DAMAGED)? = self.plan.limit.max(1).to_le_bytes();
        Ok(())
    }

    /// The id comes first: another plan's tally may have another length, and would then look damaged.
    pub fn check_saved(&self) -> Result<()> {
        let other_plan = "this tally was counted for another prepared plan, or is damaged: start a new one";
        let is_ours = part(self.bytes, Envelope::HEADER, ID)? == self.plan.id;
        ensure(is_ours || !self.bytes.starts_with(&NARROW.magic), Error::new(Status::Mismatch, other_plan))?;
        wiping_stack::<SHALLOW, _>(|| NARROW.open(self.bytes).map(drop))
    }

    pub fn save(&mut self) -> Result<&[u8]> {
        ensure(!self.bytes.is_empty(), SPENT)?;
        wiping_stack::<SHALLOW, _>(|| NARROW.seal(self.bytes, Version::FIRST))?;
        Ok(self.bytes)
    }

    /// Counts one event, unless a reading is skipped or the limit is reached. Neither is an error.
    #[inline]
    pub fn add(&mut self, readings: &[i32]) -> Result<()> {
        let plan = &self.plan;
        let one_each =
            Error::new(Status::InvalidArgument, "an event needs one reading for each of the plan's axes");
        ensure(readings.len() == plan.span_ends.len(), one_each)?;
        let (allowance, counts) = contents(self.bytes)?;
        let left = u32::from_le_bytes(*allowance);
        let is_allowed = Bit::is_nonzero(left);
        let mut tables = plan.strides.0;
        while let Some((strides, later)) = tables.split_at_checked(1 + readings.len()) {
            // The first table meets every reading, so a skipped event is in no table.
            let Some(cell) = cell_of(plan, Indices(strides), readings) else { return Ok(()) };
            match plan.sizes.count_width {
                1 => increment::<1>(counts, cell, is_allowed),
                2 => increment::<2>(counts, cell, is_allowed),
                _ => increment::<4>(counts, cell, is_allowed),
            }
            tables = later;
        }
        if plan.limit > 0 {
            *allowance = left.wrapping_sub(is_allowed.value()).to_le_bytes();
        }
        Ok(())
    }

    /// Writes a measurement's words, with scratch after them. Success consumes the counts, and failure releases nothing.
    pub fn measure<E: TryCryptoRng + ?Sized>(&mut self, entropy: &mut E, memory: &mut [Word]) -> Result<()> {
        let plan = &self.plan;
        let counts = &*contents(self.bytes)?.1;
        let (words, rest) = memory.split_at_mut_checked(plan.sizes.words).ok_or(BUFFER_TOO_SMALL)?;
        let scratch = part_mut(rest, 0, plan.sizes.scratch_words)?;
        let count = |index: usize| {
            let width = plan.sizes.count_width;
            let mut word = Word::default();
            let bytes = part(counts, index.wrapping_mul(width), width).unwrap_or_default();
            word.iter_mut().zip(bytes).for_each(|(slot, byte)| *slot = *byte);
            word
        };
        place_scales(plan, words)?;
        let filled = wiping_stack::<SHALLOW, _>(|| {
            kernel::run(plan.strategy, entropy, timing_safe_noise, count, scratch, words)
        });
        wipe(scratch.as_flattened_mut());
        wipe(if filled.is_ok() { core::mem::take(&mut self.bytes) } else { words.as_flattened_mut() });
        filled
    }
}

impl Drop for NarrowTally<'_> {
    fn drop(&mut self) {
        wipe(self.bytes);
    }
}

#[inline(never)]
fn place_scales(plan: &Prepared, words: &mut [Word]) -> Result<()> {
    let mut scales = plan.scales.iter();
    Block::all(plan.strategy).try_for_each(|block| {
        *words.get_mut(block?.first_word).ok_or(DAMAGED)? = *scales.next().ok_or(DAMAGED)?;
        Ok(())
    })
}

/// The allowance and the counts of a tally that is not yet measured.
#[inline]
fn contents(tally: &mut [u8]) -> Result<(&mut Allowance, &mut [u8])> {
    let body = Envelope::body(tally).ok();
    body.and_then(|body| body.get_mut(ID..)?.split_first_chunk_mut()).ok_or(SPENT)
}

/// Where an event is counted in one table; `None` if it is skipped.
#[inline]
fn cell_of(plan: &Prepared, strides: Indices, readings: &[i32]) -> Option<usize> {
    let mut strides = strides.iter();
    let first_count = strides.next()?;
    let mut cell = first_count;
    let mut start = 0;
    for ((&reading, stride), end) in readings.iter().zip(strides).zip(plan.span_ends.iter()) {
        if stride > 0 || first_count == 0 {
            let bin = bin_of(reading, plan.spans.get(start..end)?)?;
            cell = cell.wrapping_add(stride.wrapping_mul(bin as usize));
        }
        start = end;
    }
    Some(cell)
}

#[inline]
fn increment<const WIDTH: usize>(counts: &mut [u8], cell: usize, is_allowed: Bit) {
    let Some(count) = counts.as_chunks_mut::<WIDTH>().0.get_mut(cell) else { return };
    let value = count.iter().rev().fold(0, |high, &byte| high << 8 | u32::from(byte));
    let has_room = Bit::is_nonzero(value ^ u32::MAX >> (32 - 8 * WIDTH));
    let next = value.wrapping_add(has_room.and(is_allowed).value()).to_le_bytes();
    *count = next.first_chunk().copied().unwrap_or(*count);
}
