//! A stream under way: calibrates a plan that nobody vouches for, keeps the secret state, and runs the [kernel](super::kernel).

use rand_core::TryCryptoRng;

use super::kernel::Progress;
use super::timeline::{NOT_A_STREAM, Timeline};
use crate::error::{BUFFER_TOO_SMALL, DAMAGED, Error, Result, Status, ensure};
use crate::privacy::account::budget::{Budget, Contributions, Guarantee, Neighbours, PrivacyLoss};
use crate::privacy::account::calibration::Calibration;
use crate::privacy::linear::kernel::add_all_sums;
use crate::privacy::linear::measure::{MeasureOptions, UNPROVEN, Walk, noise_of};
use crate::privacy::linear::measurement::{self, Origin};
use crate::privacy::linear::strategy::{MAX_WORDS, Strategy};
use crate::privacy::linear::tally::Tally;
use crate::privacy::wipe::{DEEP, wipe, wiping_stack};
use crate::wire::{Digest, Envelope, Reader, Version, Word, Writer};

const STATE: Envelope = Envelope {
    magic: *b"GEODPSTR",
    newest: Version::FIRST,
    wrong_kind: Error::new(
        Status::Damaged,
        "this is not the state of a geodp stream: name the file that it keeps",
    ),
};

const TOO_LARGE: Error = Error::new(
    Status::TooLarge,
    "the stream's state needs more than the limit of 134 million values: use a shorter window or coarser bins",
);
const OTHER_PLAN: Error =
    Error::new(Status::Mismatch, "this stream was started with another plan or domain: go on with that plan");
const OTHER_TERMS: Error = Error::new(
    Status::Mismatch,
    "this stream was started with another budget, neighbours, limit or sampler: go on with the same ones",
);
const OTHER_TALLY: Error =
    Error::new(Status::Mismatch, "this tally was counted for another plan or domain: use the stream's plan");
const OTHER_LIMIT: Error = Error::new(
    Status::Mismatch,
    "this tally limits each person otherwise than the stream does: count it with the stream's contributions, or with 1 if the stream has a gap",
);

/// The plan's hash and the guarantee. The progress follows.
const FIELDS: usize = size_of::<Digest>() + Guarantee::SAVED_SIZE + Contributions::SAVED_PARTS_SIZE;

/// Running totals that spend one budget over all of their steps, in the caller's memory, which is wiped when it is dropped.
///
/// To outlive the process, [save](Self::save) it after each step, and store that **before** anyone sees the step's output.
/// Going on from an older state, or from one state twice, voids the guarantee.
pub struct Stream<'a> {
    pub(crate) strategy: Strategy<'a>,
    timeline: Timeline<'a>,
    guarantee: Guarantee,
    /// Laid out as a saved state.
    pub(crate) bytes: &'a mut [u8],
}

/// What a stream's state holds that is public.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct StreamFacts {
    /// The [`Strategy::hash`] of its plan.
    pub plan_hash: [u8; 32],
    /// The budget of all its steps.
    pub loss: PrivacyLoss,
    /// Which data sets it cannot tell apart.
    pub neighbours: Neighbours,
    /// The limit on each person, over all its steps.
    pub contributions: Contributions,
    /// Whether its noise is timing-safe.
    pub timing_safe: bool,
    /// The number of the latest step, or zero before the first.
    pub steps_taken: u32,
}

impl StreamFacts {
    /// From the bytes of [`Stream::save`], without the plan.
    pub fn of(saved: &[u8]) -> Result<Self> {
        read_fields(saved, 0).map(|(plan_hash, guarantee, taken)| Self::new(plan_hash, guarantee, taken))
    }

    fn new(plan_hash: Digest, guarantee: Guarantee, steps_taken: u32) -> Self {
        let Guarantee { loss, neighbours, contributions, timing_safe, .. } = guarantee;
        Self { plan_hash, loss, neighbours, contributions, timing_safe, steps_taken }
    }
}

impl Strategy<'_> {
    /// The bytes that a [`Stream`] needs, in memory and when saved.
    pub fn stream_size(&self) -> Result<usize> {
        let timeline = self.timeline()?.ok_or(NOT_A_STREAM)?;
        let progress = Progress::size(&timeline, self.totals.words, self.blocks().count());
        ensure(progress <= (MAX_WORDS * size_of::<Word>()) as u64, TOO_LARGE)?;
        Ok(Envelope::OVERHEAD + FIELDS + progress as usize)
    }
}

impl<'a> Stream<'a> {
    /// Spends the budget on all the steps of the plan. `contributions` covers them all too. The options' tag is not used.
    ///
    /// Nothing here remembers people, so a limit that is enforced counts only as applied to each step's tally.
    pub fn start(
        strategy: &Strategy<'a>,
        budget: Budget,
        options: &MeasureOptions,
        contributions: Contributions,
        memory: &'a mut [u8],
    ) -> Result<Self> {
        strategy.check_answerable()?;
        let timeline = strategy.timeline()?.ok_or(NOT_A_STREAM)?;
        let guarantee = strategy.stream_promise(&timeline, budget.loss(), options, contributions)?;
        let calibration = Calibration::of_any(strategy, &guarantee)?;
        let bytes = memory.get_mut(..strategy.stream_size()?).ok_or(BUFFER_TOO_SMALL)?;
        bytes.fill(0);
        let fields = &mut Writer(Envelope::body(bytes)?);
        fields.put(strategy.hash())?;
        guarantee.write(fields)?;
        guarantee.contributions.write_parts(fields)?;
        let mut stream = Self { strategy: *strategy, timeline, guarantee, bytes };
        let scales = strategy.blocks().map(|block| {
            let block = block?;
            Ok((block.rows, calibration.scale(&block)?.to_word()))
        });
        stream.progress()?.set_scales(scales).map(|()| stream)
    }

    /// Goes on from the bytes of [`Self::save`], which are all of `memory`. A refusal wipes them.
    pub fn resume(strategy: &Strategy<'a>, memory: &'a mut [u8]) -> Result<Self> {
        let (timeline, guarantee) = read_saved(strategy, memory).inspect_err(|_| wipe(memory))?;
        Ok(Self { strategy: *strategy, timeline, guarantee, bytes: memory })
    }

    /// What all of its steps promise together.
    pub fn guarantee(&self) -> Guarantee {
        self.guarantee
    }

    /// All that is public of it.
    pub fn facts(&self) -> StreamFacts {
        StreamFacts::new(*self.strategy.hash(), self.guarantee, self.steps_taken())
    }

    /// Refuses choices other than those that it was started with, for a caller who is given them at every step.
    pub fn check_unchanged(
        &self,
        loss: PrivacyLoss,
        options: &MeasureOptions,
        contributions: Contributions,
    ) -> Result<()> {
        let asked = self.strategy.stream_promise(&self.timeline, loss, options, contributions)?;
        ensure(asked == self.guarantee, OTHER_TERMS)
    }

    /// The number of the latest step, or zero before the first.
    pub fn steps_taken(&self) -> u32 {
        Progress::steps_in(self.bytes.get(Envelope::HEADER + FIELDS..).unwrap_or_default())
    }

    /// Adds one step's counts to the totals, which [`Self::output`] then gives.
    ///
    /// Success consumes the counts. Failure keeps them, and the step is still to be taken. `entropy` is asked once, for 64 bytes.
    /// [`Strategy::step_scratch_size`] sizes the scratch.
    pub fn step<E: TryCryptoRng + ?Sized>(
        &mut self,
        tally: &mut Tally,
        entropy: &mut E,
        scratch: &mut [u8],
    ) -> Result<()> {
        let strategy = self.strategy;
        let timing_safe = self.guarantee.timing_safe;
        ensure(tally.strategy.hash() == strategy.hash(), OTHER_TALLY)?;
        ensure(self.guarantee.contributions.covers_step(tally.contributions()), OTHER_LIMIT)?;
        let scratch = scratch.get_mut(..strategy.step_scratch_size()).ok_or(BUFFER_TOO_SMALL)?;
        let counts = &*tally.counts()?;
        let stepped = wiping_stack::<DEEP, _>(|| {
            let (words, products) =
                scratch.as_chunks_mut().0.split_at_mut_checked(strategy.totals.words).ok_or(DAMAGED)?;
            let no_walk: Walk = &mut |_, _, _, _| Err(UNPROVEN);
            let noise = noise_of(&strategy, timing_safe, no_walk);
            let count = |index: usize| counts.get(index).copied().unwrap_or_default();
            let add_sums = |words: &mut [Word]| add_all_sums(&strategy.items(), count, products, words);
            self.progress()?.step(entropy, noise, add_sums, words)
        });
        wipe(scratch);
        stepped.map(|()| tally.consume())
    }

    /// The latest step's totals, as a measurement with this tag, which starts `out`. Asking again gives the same values.
    pub fn output<'o>(&mut self, tag: &[u8], out: &'o mut [u8]) -> Result<&'o [u8]> {
        let out = out.get_mut(..self.strategy.measurement_size()).ok_or(BUFFER_TOO_SMALL)?;
        let step = Origin::Step { number: self.steps_taken(), draws: self.timeline.draws() };
        let words = measurement::start_from(step, out, self.strategy.hash(), &self.guarantee, tag)?;
        self.progress()?.totals(words)?;
        measurement::finish_from(out).map(|()| &*out)
    }

    /// The state as bytes to store. They are as private as the counts.
    pub fn save(&mut self) -> Result<&[u8]> {
        wiping_stack::<DEEP, _>(|| STATE.seal(self.bytes, Version::FIRST))?;
        Ok(self.bytes)
    }

    fn progress(&mut self) -> Result<Progress<'_, 'a>> {
        let bytes = Envelope::body(self.bytes)?.get_mut(FIELDS..).ok_or(DAMAGED)?;
        Progress::new(self.strategy.items(), self.timeline, bytes)
    }
}

impl Strategy<'_> {
    /// The bytes of scratch that [`Stream::step`] asks for.
    pub fn step_scratch_size(&self) -> usize {
        self.measure_scratch_size().saturating_add(self.totals.words * size_of::<Word>())
    }
}

impl Drop for Stream<'_> {
    fn drop(&mut self) {
        wipe(self.bytes);
    }
}

fn read_saved<'a>(strategy: &Strategy<'a>, saved: &[u8]) -> Result<(Timeline<'a>, Guarantee)> {
    let timeline = strategy.timeline()?.ok_or(NOT_A_STREAM)?;
    let (plan_hash, guarantee, taken) = read_fields(saved, strategy.totals.words)?;
    ensure(plan_hash == *strategy.hash(), OTHER_PLAN)?;
    let is_whole = saved.len() == strategy.stream_size()? && taken <= timeline.steps;
    ensure(is_whole, DAMAGED).map(|()| (timeline, guarantee.with_draws(timeline.draws())))
}

/// The plan's hash, the guarantee of one draw for each of `words`, and the steps taken.
fn read_fields(saved: &[u8], words: usize) -> Result<(Digest, Guarantee, u32)> {
    let mut fields: Reader = wiping_stack::<DEEP, _>(|| STATE.open(saved))?;
    let plan_hash = fields.array()?;
    let mut guarantee = Guarantee::read(&mut fields, words)?;
    guarantee.contributions.read_parts(&mut fields)?;
    Ok((plan_hash, guarantee, Progress::steps_in(fields.0)))
}
