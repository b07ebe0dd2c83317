//! A stream on a small device: running totals from a prepared plan, with no floats.

mod showing;

use rand_core::TryCryptoRng;
use showing::Showing;
pub use showing::Shown;

use crate::error::{BUFFER_TOO_SMALL, Error, Result, Status, ensure};
use crate::journal::{Journal, STALE, Stored};
use crate::plan::Plan;
use crate::privacy::account::budget::PrivacyLoss;
use crate::privacy::account::calibration::Calibration;
use crate::privacy::account::ledger::{Ledger, NO_LEDGER, check_terms, spent_in};
use crate::privacy::linear::measure::MeasureOptions;
use crate::privacy::linear::prepared::{Head, PREPARED_STREAM, PrepareOptions, Prepared};
use crate::privacy::stream::narrow::{NarrowStream, OTHER_STREAM};
use crate::privacy::stream::prepared::{Foot, StreamFields};
use crate::privacy::stream::timeline::NOT_A_STREAM;
use crate::wire::{Flash, Word, Writer};

const fn misuse(message: &'static str) -> Error {
    Error::new(Status::InvalidArgument, message)
}

const NEEDS_JOURNAL: Error =
    misuse("this stream was prepared with a total, so it must be paid for: open it through a journal");
const IN_JOURNAL: Error = misuse("this stream is kept in a journal: store it there");
const NOT_STORED: Error =
    misuse("the latest step is not in the journal yet: store the stream before showing it");
const OUT_OF_TURN: Error = misuse("steps come in order, from 1: take the one after the latest");
const NO_QUERY: Error = misuse("the plan has no query with this number: they count from zero");

impl Plan<'_> {
    /// The bytes that [`Self::prepare_stream`] writes.
    pub fn prepared_stream_size(&self, options: &PrepareOptions) -> Result<usize> {
        let timeline = self.strategy().timeline()?.ok_or(NOT_A_STREAM)?;
        Ok(Prepared::size(
            self.strategy(),
            options,
            StreamFields::size(self.strategy(), Showing::size(self, &timeline)),
        ))
    }

    /// Builds a budget into a stream's plan, with timing-safe noise, for a [`DeviceStream`]. The result starts `out`.
    ///
    /// Each stream that is started with it spends `loss`. Unlike a plan it is trusted, so keep it where the code is.
    /// If the options' limit is enforced, the device holds all its events to it, and to its gap.
    pub fn prepare_stream<'o>(
        &self,
        loss: PrivacyLoss,
        options: &PrepareOptions,
        out: &'o mut [u8],
    ) -> Result<&'o [u8]> {
        let strategy = self.strategy();
        strategy.check_answerable()?;
        let timeline = strategy.timeline()?.ok_or(NOT_A_STREAM)?;
        let out = out.get_mut(..self.prepared_stream_size(options)?).ok_or(BUFFER_TOO_SMALL)?;
        let measuring = MeasureOptions { neighbours: options.neighbours, tag: &[], timing_safe: true };
        let guarantee = strategy.stream_promise(&timeline, loss, &measuring, options.contributions)?;
        let calibration = Calibration::of_any(strategy, &guarantee)?;
        let showing = |fields: &mut Writer| Showing::write(self, &timeline, &calibration, fields);
        let rest = |fields: &mut Writer| {
            StreamFields::write(strategy, &timeline, &guarantee, options, showing, fields)
        };
        Prepared::write(strategy, &guarantee, options, rest, out)?;
        Ok(out)
    }
}

/// Who keeps the state through a loss of power.
#[derive(Clone, Copy, PartialEq)]
enum Keeper {
    Caller,
    Journal,
    /// The latest step is not stored, so it must not be shown.
    JournalIsBehind,
}

/// A prepared stream and its secret state, in the caller's memory, which is wiped when it is dropped.
///
/// Its outputs are those of a timing-safe [`Stream`](crate::Stream). No branch or address depends on the counts or the noise.
/// Which bin an event touches is not hidden.
pub struct DeviceStream<'a> {
    state: NarrowStream<'a>,
    keeper: Keeper,
}

impl<'a> DeviceStream<'a> {
    /// The memory for the state, which is also its size when saved.
    pub const fn state_size(prepared: &[u8]) -> usize {
        let (Some(head), Some(foot)) = (Head::read(prepared), Foot::of_file(prepared)) else { return 0 };
        head.state(foot)
    }

    /// The scratch that [`Self::step`] works in.
    pub const fn step_size(prepared: &[u8]) -> usize {
        let Some(head) = Head::read(prepared) else { return 0 };
        head.words().saturating_add(head.scratch_words()).saturating_mul(size_of::<Word>())
    }

    /// The bytes in an [output](Self::output).
    pub const fn output_size(prepared: &[u8]) -> usize {
        if let Some(head) = Head::read(prepared) { head.step_output() } else { 0 }
    }

    /// How many queries [`Self::total`] answers: all of a plain count or histogram, and none of any other plan.
    pub fn totals(prepared: &[u8]) -> usize {
        let plan = PREPARED_STREAM.open(prepared).and_then(|body| Prepared::read(prepared, body));
        plan.and_then(|plan| Showing(StreamFields::read(&plan)?.showing).queries(plan.head)).unwrap_or(0)
    }

    /// The plan's total with nothing spent, for [`Journal::create`]; or none, if it was prepared without one.
    pub fn new_ledger(prepared: &[u8]) -> Result<Option<Ledger>> {
        Ok(Prepared::read(prepared, PREPARED_STREAM.open(prepared)?)?.charge.map(Ledger::unspent))
    }

    /// Goes on with the journal's stream. If the journal holds nothing, charges its ledger and starts one there.
    ///
    /// Whatever else it holds is refused with [`Status::Mismatch`], and stays. A refusal charges nothing.
    #[inline]
    pub fn open<F: Flash>(
        journal: &mut Journal<F>,
        prepared: &'a [u8],
        memory: &'a mut [u8],
    ) -> Result<Self> {
        let mut stream = Self { state: NarrowStream::over(prepared, memory)?, keeper: Keeper::Journal };
        stream.load_or_pay(journal).map(|()| stream)
    }

    /// Starts a stream with no journal, which spends the plan's budget. A plan with a total is refused.
    #[inline]
    pub fn start(prepared: &'a [u8], memory: &'a mut [u8]) -> Result<Self> {
        Self::unpaid(prepared, memory, false)
    }

    /// Goes on from the bytes of [`Self::save`], which start `memory`. Bytes that are refused are wiped.
    #[inline]
    pub fn resume(prepared: &'a [u8], memory: &'a mut [u8]) -> Result<Self> {
        Self::unpaid(prepared, memory, true)
    }

    /// Counts an event in the step under way, as [`Device::add`](crate::Device::add) does.
    #[inline]
    pub fn add(&mut self, readings: &[i32]) -> Result<()> {
        self.state.tally.add(readings)
    }

    /// The number of the latest step, or zero before the first.
    pub fn steps_taken(&self) -> u32 {
        self.state.steps_taken()
    }

    /// Ends the step with this number, from 1: adds its events and its noise to the totals. Repeating the latest changes nothing.
    ///
    /// Failure keeps the events, and the step is still to be taken. After the plan's last it gives [`Status::Exhausted`].
    /// `entropy` is asked once, for 64 bytes.
    pub fn step<E: TryCryptoRng + ?Sized>(
        &mut self,
        number: u32,
        entropy: &mut E,
        scratch: &mut [u8],
    ) -> Result<()> {
        let ahead = number.wrapping_sub(self.steps_taken());
        ensure(number > 0 && ahead <= 1, OUT_OF_TURN)?;
        if ahead == 1 {
            self.state.step(entropy, scratch)?;
            if self.keeper == Keeper::Journal {
                self.keeper = Keeper::JournalIsBehind;
            }
        }
        Ok(())
    }

    /// Stores the state, with the events of the step under way, in the journal that it was opened from.
    ///
    /// A step is shown only once it is stored. Between steps, store by the clock, and never after some number of events.
    pub fn store<F: Flash>(&mut self, journal: &mut Journal<F>) -> Result<()> {
        ensure(self.keeper != Keeper::Caller, STALE)?;
        journal.check_holds(self.state.memory())?;
        journal.store(Stored::Stream, self.state.save()?, None)?;
        self.keeper = Keeper::Journal;
        Ok(())
    }

    /// For a stream with no journal, the state as bytes to store. They are as private as the counts.
    ///
    /// Store them **before** anyone sees the step. Going on from an older state, or from one state twice, voids the guarantee.
    pub fn save(&mut self) -> Result<&[u8]> {
        ensure(self.keeper == Keeper::Caller, IN_JOURNAL)?;
        self.state.save()
    }

    /// The latest step's [`Measurement`](crate::Measurement), with this tag, which starts `out`. Asking again gives the same values.
    pub fn output<'o>(&mut self, tag: &[u8], out: &'o mut [u8]) -> Result<&'o [u8]> {
        ensure(self.keeper != Keeper::JournalIsBehind, NOT_STORED)?;
        self.state.output(tag, out)
    }

    /// For a plain count or histogram, the latest step's answer to the query with this number, from 0.
    pub fn total(&mut self, query: usize) -> Result<Shown> {
        let showing = Showing(self.state.fields.showing);
        ensure(query < showing.queries(self.state.tally.plan.head)?, NO_QUERY)?;
        ensure(self.keeper != Keeper::JournalIsBehind, NOT_STORED)?;
        showing.show(&self.state.total(query)?, self.steps_taken())
    }

    #[inline(never)]
    fn unpaid(prepared: &'a [u8], memory: &'a mut [u8], is_saved: bool) -> Result<Self> {
        let mut state = NarrowStream::over(prepared, memory)?;
        ensure(state.tally.plan.charge.is_none(), NEEDS_JOURNAL)?;
        if is_saved { state.check_saved() } else { state.start() }
            .map(|()| Self { state, keeper: Keeper::Caller })
    }

    #[inline(never)]
    fn load_or_pay<F: Flash>(&mut self, journal: &mut Journal<F>) -> Result<()> {
        let (stored, length) = journal.stored()?;
        if stored != Stored::Nothing {
            ensure(stored == Stored::Stream && length == self.state.memory().len(), OTHER_STREAM)?;
            journal.read(0, self.state.memory())?;
            return self.state.check_saved();
        }
        let alone = self.state.tally.plan.charge.unwrap_or(NO_LEDGER);
        check_terms(journal.saved_ledger()?, alone)?;
        let spent = journal.spent()?.plus(spent_in(alone))?;
        self.state.start()?;
        journal.store(Stored::Stream, self.state.save()?, Some(&spent))
    }
}
