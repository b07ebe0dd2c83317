//! A device's private counts, of 1, 2 or 4 bytes each.
//!
//! **Saturating.** A count is the lesser of its events and its largest value. One more event thus moves one count of each
//! table by 1 or by 0, and 0 is how a skipped record moves it. So every bound on sensitivity holds as it is.
//!
//! **The limit.** Where the plan enforces one, all the events are one person's. Neighbours are then any two tallies of at
//! most that many events, or one such and the empty one, so it does not matter which events are kept.

use rand_core::TryCryptoRng;

use super::kernel::{self, timing_safe_noise};
use super::prepared::{Head, PREPARED, Prepared};
use super::readings::Lookup;
use super::shares::share::{ServerKeys, Splitting};
use super::tally::SPENT;
use crate::error::{BUFFER_TOO_SMALL, DAMAGED, Error, Result, Status, ensure};
use crate::privacy::wipe::{HASHING, SHALLOW, SHARING, wipe, wiping_stack};
use crate::wire::{Envelope, Items, Reader, Version, Word, Writer, part, part_mut};

const NARROW: Envelope = Envelope {
    magic: *b"GEODPNRW",
    newest: Version::FIRST,
    wrong_kind: Error::new(Status::Damaged, "this is not a device's saved tally: start a new one"),
};

/// The prepared plan's id.
pub(in crate::privacy) const ID: usize = 8;
/// Minus the events that the limit still allows, so that its sign bit says whether any are. With no limit it stays at −1.
type Allowance = [u8; 4];

/// Counts in the caller's buffer, which is wiped when they are measured or dropped.
pub(crate) struct NarrowTally<'a> {
    pub plan: Prepared<'a>,
    /// Laid out as a saved tally. Empty once measured.
    pub(in crate::privacy) bytes: &'a mut [u8],
}

pub(in crate::privacy) const FIRST_COUNT: usize = Envelope::HEADER + ID + size_of::<Allowance>();

impl Head<'_> {
    pub const fn tally(self) -> usize {
        let fields = Envelope::OVERHEAD + ID + size_of::<Allowance>();
        self.counts().saturating_mul(self.count_width()).saturating_add(fields)
    }
}

impl<'a> NarrowTally<'a> {
    #[inline(always)]
    pub fn new(prepared: &'a [u8], memory: &'a mut [u8]) -> Result<Self> {
        let plan = Prepared::read(prepared, PREPARED.open(prepared)?)?;
        let mut tally = Self { bytes: part_mut(memory, 0, plan.head.tally())?, plan };
        tally.clear().map(|()| tally)
    }

    /// The saved tally that starts `memory`. A refusal wipes all of that, since another plan's tally may be longer.
    #[inline(always)]
    pub fn resume(prepared: &'a [u8], memory: &'a mut [u8]) -> Result<Self> {
        let plan = PREPARED.open(prepared).and_then(|body| Prepared::read(prepared, body));
        let plan =
            plan.and_then(|plan| check_saved(&plan, memory).map(|()| plan)).inspect_err(|_| wipe(memory))?;
        Ok(Self { bytes: part_mut(memory, 0, plan.head.tally())?, plan })
    }

    #[inline(always)]
    pub(in crate::privacy) fn clear(&mut self) -> Result<()> {
        self.bytes.fill(0);
        let (id, rest) = Envelope::body(self.bytes)?.split_first_chunk_mut().ok_or(DAMAGED)?;
        *id = *self.plan.id;
        *rest.first_chunk_mut().ok_or(DAMAGED)? = self.plan.head.limit().max(1).wrapping_neg().to_le_bytes();
        Ok(())
    }

    pub fn save(&mut self) -> Result<&[u8]> {
        ensure(!self.bytes.is_empty(), SPENT)?;
        wiping_stack::<HASHING, _>(|| NARROW.seal(self.bytes, Version::FIRST))?;
        Ok(self.bytes)
    }

    /// Counts one event, unless a reading is skipped or the limit is reached. Neither is an error.
    #[inline(always)]
    pub fn add(&mut self, readings: &[i32]) -> Result<()> {
        let plan = &self.plan;
        let one_each =
            Error::new(Status::InvalidArgument, "an event needs one reading for each of the plan's axes");
        ensure(readings.len() == plan.head.axes(), one_each)?;
        let allowed = u32::from_le_bytes(*allowance(self.bytes)?);
        let mut place = FIRST_COUNT;
        for lookup in plan.lookups.iter().map(Lookup) {
            let Some(offset) = lookup.offset(readings, plan.spans) else { return Ok(()) };
            place = place.wrapping_add(offset);
            if let Some(table) = lookup.ends_table() {
                increment(self.bytes, place.wrapping_add(table), plan.head, allowed);
                place = FIRST_COUNT;
            }
        }
        if plan.head.limit() > 0 {
            *allowance(self.bytes)? = allowed.wrapping_add(allowed >> 31).to_le_bytes();
        }
        Ok(())
    }

    /// Writes a measurement's words, with scratch after them. Success consumes the counts, and failure releases nothing.
    #[inline(always)]
    pub fn measure<E: TryCryptoRng + ?Sized>(&mut self, entropy: &mut E, memory: &mut [Word]) -> Result<()> {
        wiping_stack::<SHALLOW, _>(|| {
            let plan = &self.plan;
            let counts = self.bytes.get(FIRST_COUNT..).ok_or(SPENT)?;
            let (words, rest) = memory.split_at_mut_checked(plan.head.words()).ok_or(BUFFER_TOO_SMALL)?;
            let scratch = part_mut(rest, 0, plan.head.scratch_words())?;
            let strategy = place_scales(plan, words)?;
            let filled = kernel::run(
                &strategy,
                entropy,
                |_, noise, scale, coins, rows| timing_safe_noise(noise, scale, coins, rows),
                |index| u128::from(load_count(counts, index, plan.head)).to_le_bytes(),
                scratch,
                words,
            );
            wipe(scratch.as_flattened_mut());
            wipe(if filled.is_ok() { core::mem::take(&mut self.bytes) } else { words.as_flattened_mut() });
            filled
        })
    }

    /// Writes both shares, and returns their lengths. Success consumes the counts, and failure releases nothing.
    #[inline(never)]
    pub fn share<E: TryCryptoRng + ?Sized>(
        &mut self,
        period: &[u8],
        tag: &[u8],
        keys: Option<&ServerKeys>,
        entropy: &mut E,
        out: &mut [u8],
    ) -> Result<[usize; 2]> {
        let lengths = wiping_stack::<SHARING, _>(|| {
            let counts = self.bytes.get(FIRST_COUNT..).ok_or(SPENT)?;
            let count = |index| u128::from(load_count(counts, index, self.plan.head)).to_le_bytes();
            Splitting::of_prepared(&self.plan)?.split(period, tag, keys, entropy, count, out)
        })?;
        wipe(core::mem::take(&mut self.bytes));
        Ok(lengths)
    }
}

impl Drop for NarrowTally<'_> {
    fn drop(&mut self) {
        wipe(self.bytes);
    }
}

#[inline(always)]
pub(in crate::privacy) fn allowance(tally: &mut [u8]) -> Result<&mut Allowance> {
    tally.first_chunk_mut::<FIRST_COUNT>().and_then(|fields| fields.last_chunk_mut()).ok_or(SPENT)
}

#[inline(always)]
fn check_saved(plan: &Prepared, memory: &[u8]) -> Result<()> {
    let saved = memory.get(..plan.head.tally()).ok_or(BUFFER_TOO_SMALL)?;
    // The id comes first: another plan's tally may have another length, and would then look damaged.
    let other_plan =
        Error::new(Status::Mismatch, "this is not a tally of this prepared plan: start a new one");
    ensure(part(saved, Envelope::HEADER, ID)? == plan.id, other_plan)?;
    wiping_stack::<HASHING, _>(|| NARROW.open(saved).map(drop))
}

/// Writes each block's gain and scale ahead of its rows, and returns the blocks.
#[inline(never)]
fn place_scales<'a>(plan: &Prepared<'a>, words: &mut [Word]) -> Result<Items<'a>> {
    for placed in plan.scales {
        let mut fields = Reader(placed);
        Writer(words.get_mut(fields.index()?).ok_or(DAMAGED)?).put(fields.0)?;
    }
    // An empty strategy is refused with the same status either way, so this costs flash only where there are messages.
    #[cfg(feature = "error-details")]
    ensure(!plan.strategy.is_empty(), super::shares::prepared::ONLY_SHARES)?;
    Items::open(plan.strategy)
}

/// Counts of every width are read four bytes at a time, which the checksum after the last leaves room for.
pub(in crate::privacy) fn load_count(counts: &[u8], index: usize, head: Head) -> u32 {
    let window = counts.get(index.wrapping_mul(head.count_width())..).and_then(|rest| rest.first_chunk());
    window.map_or(0, |bytes| u32::from_le_bytes(*bytes) & head.full_count())
}

/// Adds to the count at the byte `place`. One that is not full carries nothing into the bytes after it.
#[inline(always)]
fn increment(tally: &mut [u8], place: usize, head: Head, allowed: u32) {
    if let Some(window) = tally.get_mut(place..).and_then(|rest| rest.first_chunk_mut()) {
        let value = u32::from_le_bytes(*window);
        // A count is below 2³¹, so this has its sign bit set unless the count is full.
        let room = (value & head.full_count()).wrapping_sub(head.full_count());
        *window = value.wrapping_add((room & allowed) >> 31).to_le_bytes();
    }
}
