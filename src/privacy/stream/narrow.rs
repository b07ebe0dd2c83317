//! A device's stream: the [narrow counts](crate::privacy::linear::narrow) of the step under way, and the progress so far.
//!
//! **The limit.** Where the plan enforces one, all the events are one person's, and the tally's allowance runs on from step
//! to step. With a gap it is one event at most. The others are held back, and one is let go when the gap has passed since
//! the last was used. So the events that count keep the limit and the gap, whichever events there are. Neighbours are any
//! two such runs of events, or one and the empty one.

use rand_core::TryCryptoRng;

use super::kernel::Progress;
use super::prepared::{Foot, StreamFields};
use super::timeline::Timeline;
use crate::error::{BUFFER_TOO_SMALL, DAMAGED, Error, Result, Status, ensure};
use crate::privacy::linear::kernel::{add_all_sums, sampled_noise};
use crate::privacy::linear::measurement::{self, Measurement};
use crate::privacy::linear::narrow::{FIRST_COUNT, ID, NarrowTally, allowance, load_count};
use crate::privacy::linear::prepared::{Head, PREPARED_STREAM, Prepared};
use crate::privacy::linear::strategy::{Block, Strategy};
use crate::privacy::sampler::TimingSafe;
use crate::privacy::secret::{Bit, Limbs};
use crate::privacy::wipe::{HASHING, SHALLOW, wipe, wiping_stack, wiping_step};
use crate::wire::{Envelope, Items, Version, Word, part, part_mut};

const STATE: Envelope = Envelope {
    magic: *b"GEODPNST",
    newest: Version::FIRST,
    wrong_kind: Error::new(Status::Damaged, "this is not the saved state of a device's stream"),
};

pub(crate) const OTHER_STREAM: Error = Error::new(
    Status::Mismatch,
    "what is stored is not a stream of this prepared plan and budget: go on with its own, or give it up and start anew",
);

/// After the counts: the events that are held back, and the steps since the allowance ran out. Both are below 2³¹.
type Pacing = [u8; 8];

/// In the caller's buffer, which is wiped when it is dropped.
pub(crate) struct NarrowStream<'a> {
    /// Its bytes are the whole state.
    pub tally: NarrowTally<'a>,
    pub fields: StreamFields<'a>,
}

/// The parts of a state that a step reads and writes.
struct Parts<'p, 'a> {
    strategy: Items<'a>,
    /// With the pacing after them.
    counts: &'p mut [u8],
    progress: Progress<'p, 'a>,
}

impl Head<'_> {
    pub const fn state(self, foot: Foot) -> usize {
        self.tally().saturating_add(size_of::<Pacing>()).saturating_add(foot.progress())
    }

    pub const fn step_output(self) -> usize {
        Measurement::size(0, self.words()).saturating_add(measurement::Origin::STEP_SIZE)
    }
}

impl<'a> NarrowStream<'a> {
    /// Of no use until it is [started](Self::start) or [checked](Self::check_saved).
    #[inline(never)]
    pub fn over(prepared: &'a [u8], memory: &'a mut [u8]) -> Result<Self> {
        let plan = Prepared::read(prepared, PREPARED_STREAM.open(prepared)?)?;
        let fields = StreamFields::read(&plan)?;
        let bytes = part_mut(memory, 0, plan.head.state(fields.foot))?;
        Ok(Self { tally: NarrowTally { plan, bytes }, fields })
    }

    /// Puts it before its first step, with no events.
    #[inline(never)]
    pub fn start(&mut self) -> Result<()> {
        self.tally.clear()?;
        let limit = self.tally.plan.head.limit();
        let scales = self.tally.plan.scales;
        let is_paced = self.fields.foot.min_gap() > 0;
        if is_paced {
            *allowance(self.tally.bytes)? = (-1i32).to_le_bytes();
        }
        let Parts { strategy, counts, mut progress } = self.parts()?;
        *counts.last_chunk_mut().ok_or(DAMAGED)? = u64::from(limit.wrapping_sub(1)).to_le_bytes();
        let rows = strategy.ids(Strategy::BLOCK).map(|id| Block::read(strategy, id).map(|block| block.rows));
        progress.set_scales(rows.zip(scales).map(|(rows, [_, _, _, _, scale @ ..])| Ok((rows?, *scale))))
    }

    /// Refuses its memory unless that holds a whole state of this plan.
    #[inline(never)]
    pub fn check_saved(&self) -> Result<()> {
        // The id comes first: another plan's state may have another length, and would then look damaged.
        ensure(part(self.tally.bytes, Envelope::HEADER, ID)? == self.tally.plan.id, OTHER_STREAM)?;
        wiping_stack::<SHALLOW, _>(|| STATE.open(self.tally.bytes).map(drop))
    }

    /// The state, for a saved one to be read into or compared with.
    pub fn memory(&mut self) -> &mut [u8] {
        self.tally.bytes
    }

    #[inline(never)]
    pub fn save(&mut self) -> Result<&[u8]> {
        wiping_stack::<HASHING, _>(|| STATE.seal(self.tally.bytes, Version::FIRST))?;
        Ok(self.tally.bytes)
    }

    pub fn steps_taken(&self) -> u32 {
        let start = FIRST_COUNT.wrapping_add(self.counts_size());
        Progress::steps_in(self.tally.bytes.get(start..).unwrap_or_default())
    }

    /// Moves the counts into the totals. Failure keeps them, and the step is still to be taken. Nothing is left in `scratch`.
    pub fn step<E: TryCryptoRng + ?Sized>(&mut self, entropy: &mut E, scratch: &mut [u8]) -> Result<()> {
        let head = self.tally.plan.head;
        let min_gap = self.fields.foot.min_gap();
        // The blocks are drawn in order, once or twice.
        let mut stretches = self.fields.stretches.iter().cycle();
        let stepped = wiping_step(|| {
            let (words, rest) =
                scratch.as_chunks_mut().0.split_at_mut_checked(head.words()).ok_or(BUFFER_TOO_SMALL)?;
            let products = part_mut(rest, 0, head.scratch_words())?;
            let mut allowed = *allowance(self.tally.bytes)?;
            let Parts { strategy, counts, mut progress } = self.parts()?;
            let count = |index| u128::from(load_count(counts, index, head)).to_le_bytes();
            progress.step(
                entropy,
                |_, noise, scale, coins, rows| {
                    let stretch = Limbs::of(stretches.next().ok_or(DAMAGED)?);
                    sampled_noise(noise, |shape| TimingSafe::stretched(shape, scale, stretch), coins, rows)
                },
                |words| add_all_sums(&strategy, count, products, words),
                words,
            )?;
            let (counts, pacing) = counts.split_last_chunk_mut().ok_or(DAMAGED)?;
            wipe(counts);
            if min_gap > 0 {
                pace(&mut allowed, pacing, min_gap);
            }
            allowance(self.tally.bytes).map(|place| *place = allowed)
        });
        wipe(scratch);
        stepped
    }

    /// The latest step's totals, as a measurement with this tag, which starts `out`.
    pub fn output<'o>(&mut self, tag: &[u8], out: &'o mut [u8]) -> Result<&'o [u8]> {
        let out = part_mut(out, 0, self.tally.plan.head.step_output())?;
        let words = measurement::start_step(self.fields.output, self.steps_taken(), out, tag)?;
        self.parts()?.progress.totals(words)?;
        measurement::finish_from(out).map(|()| &*out)
    }

    /// One word of that output, from its first block.
    pub fn total(&mut self, row: usize) -> Result<Word> {
        self.parts()?.progress.total(row)
    }

    /// With the pacing.
    fn counts_size(&self) -> usize {
        let head = self.tally.plan.head;
        head.counts().wrapping_mul(head.count_width()).wrapping_add(size_of::<Pacing>())
    }

    #[inline(never)]
    fn parts(&mut self) -> Result<Parts<'_, 'a>> {
        let strategy = Items::open(self.tally.plan.strategy)?;
        let counts_size = self.counts_size();
        let rest = self.tally.bytes.get_mut(FIRST_COUNT..).ok_or(DAMAGED)?;
        let (counts, rest) = rest.split_at_mut_checked(counts_size).ok_or(DAMAGED)?;
        let progress = part_mut(rest, 0, self.fields.foot.progress())?;
        Ok(Parts {
            strategy,
            counts,
            progress: Progress::new(strategy, Timeline::read(&strategy)?, progress)?,
        })
    }
}

/// Ends a step: lets one more event go if the last was used `min_gap` steps before the next.
#[inline(always)]
fn pace(allowed: &mut [u8; 4], pacing: &mut Pacing, min_gap: u32) {
    let is_below = |low: u32, high: u32| Bit::lowest_of(low.wrapping_sub(high) >> 31);
    let allowance = u32::from_le_bytes(*allowed);
    let both = u64::from_le_bytes(*pacing);
    let held = both as u32;
    let waited = ((both >> 32) as u32).wrapping_add(Bit::lowest_of(!allowance >> 31).value());
    let freed = is_below(waited, min_gap).not().and(is_below(0, held)).value();
    *allowed = allowance.wrapping_sub(freed).to_le_bytes();
    let waited = waited & freed.wrapping_sub(1);
    *pacing = (u64::from(waited) << 32 | u64::from(held.wrapping_sub(freed))).to_le_bytes();
}
