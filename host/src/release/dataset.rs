//! TRUSTED: private data on its way to one tally, from records, counts or saved tallies.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, OnceLock, PoisonError, RwLock};

use geodp::owned::Tally;
use geodp::{Contributions, People, Protect};
use self_cell::self_cell;

use super::spend::check_gap;
use crate::error::{Error, InFile, Result, wrong};
use crate::files::{Distinct, read_saved};
use crate::options::{Level, Options, Remark, Step};
use crate::plan::{Plan, no_columns};
use crate::read::{self, Counts, Frame, Heading, Parts, Reading, RowByRow};
use crate::records::{Counter, Records, Schema, Sink, Value};
use crate::threads::lock;
use crate::workload::Labels;

/// The private data for one plan. Any number of threads may add records at once, and each person's limit holds across them.
///
/// Once adding records, counts or a file has failed, the data is incomplete, and every later call gives that same error.
/// Clones share the data. The counts are wiped when they are measured, or when the last clone is dropped.
#[derive(Clone)]
pub struct Dataset(Arc<Shared>);

struct Shared {
    cell: StateCell,
    options: Options,
    /// Or why this plan cannot take records.
    schema: Result<Arc<Schema>>,
    has_data: AtomicBool,
    /// Whether tallies were merged that may share people.
    has_summed_limits: AtomicBool,
    /// Whether merging has hidden that a tally kept one row of each person, where another row can push that one out.
    hides_kept_rows: AtomicBool,
    spoilt: OnceLock<Error>,
    files: Mutex<Distinct>,
    remarks: Mutex<Vec<Remark>>,
}

/// Adding records takes the lock to read, and anything else takes it to write.
type LockedState<'p> = RwLock<State<'p>>;
self_cell!(
    struct StateCell {
        owner: Plan,
        #[not_covariant]
        dependent: LockedState,
    }
);

#[expect(clippy::large_enum_variant, reason = "there is one for each data set")]
enum State<'p> {
    Counting(Counter<'p>),
    /// No more records can come, since it is no longer known whose the counted ones were.
    Counted(Tally<'p>),
    Measured,
    Spoilt,
}

/// Adds records to a [`Dataset`] one at a time. Give each thread its own.
pub struct Rows {
    data: Dataset,
    reader: RowByRow,
}

impl Rows {
    /// Adds one record, with a value for each name that [`Dataset::rows`] was given.
    pub fn add(&mut self, values: &[Value]) -> Result<()> {
        self.data.count(|_, sink| self.reader.read(values, sink))
    }
}

impl Dataset {
    /// No data yet. The options say who is protected, and how records are read.
    pub fn new(plan: &Plan, options: &Options) -> Result<Self> {
        check_gap(plan, options)?;
        let limit = options.limit_in_step()?;
        let mut options = options.clone();
        options.steps = plan.timeline()?.map(|timeline| timeline.steps());
        let options = &options;
        let cell = StateCell::try_new(plan.clone(), |plan| {
            let counter = Counter::new(plan.strategy(), limit, options.per_cell, options.threads());
            counter.map(State::Counting).map(RwLock::new)
        })?;
        Ok(Self(Arc::new(Shared {
            cell,
            options: options.clone(),
            schema: if plan.whole().is_ok() { schema(&plan.labels, options) } else { Err(no_columns()) },
            has_data: AtomicBool::new(false),
            has_summed_limits: AtomicBool::new(false),
            hides_kept_rows: AtomicBool::new(false),
            spoilt: OnceLock::new(),
            files: Mutex::default(),
            remarks: Mutex::default(),
        })))
    }

    /// A way to add records whose values come in the order of these column names. Columns that are not used are ignored.
    pub fn rows(&self, names: &[&str]) -> Result<Rows> {
        Ok(Rows { data: self.clone(), reader: self.count(|schema, _| RowByRow::new(schema, names))? })
    }

    /// Adds the records in a file of text, Parquet or `.xlsx`, or in a folder of them; `-` is standard input.
    pub fn add_records_file(&self, path: &Path) -> Result<()> {
        let parts = Parts::of(path);
        self.read(parts.as_ref().ok().and_then(Parts::bytes), |reading| {
            let parts = parts?;
            parts.paths().try_for_each(|path| lock(&self.0.files).add(path))?;
            parts.read(&self.0.options.format(), reading)
        })
    }

    #[doc(hidden)]
    pub fn add_frame(&self, frame: &mut dyn Frame) -> Result<()> {
        self.read(None, |reading| {
            read::check_takes_every_row(&self.0.options.format())?;
            read::read_frame(frame, reading)
        })
    }

    /// For each of these columns, 0 if the records do not need it, 2 if it has bins of time, and else 1.
    #[doc(hidden)]
    pub fn uses(&self, names: &[&str]) -> Result<Vec<u8>> {
        let schema = self.0.schema.clone()?;
        let fields = schema.locate(names)?;
        let mut uses = vec![0; names.len()];
        fields.id.inspect(|&field| uses[field] = 1);
        for (index, &field) in fields.columns.iter().enumerate() {
            uses[field] = 1 + u8::from(schema.column(index).is_time());
        }
        Ok(uses)
    }

    /// For each row, a number that is the same for all of one person's records, or 0 if it names nobody. Nothing is added.
    #[doc(hidden)]
    pub fn route_frame(&self, frame: &mut dyn Frame) -> Result<Vec<u64>> {
        read::route_frame(frame, &self.0.schema.clone()?)
    }

    /// Takes counts in place of records: an array of this shape, with its last dimension varying fastest.
    ///
    /// Headings say which bins the counts are for. With none, there is one count for each cell, in order.
    pub fn set_counts(&self, counts: Vec<u64>, shape: &[usize], headings: &[Heading]) -> Result<()> {
        self.take_counts(|labels| read::arrange_counts(counts, shape, headings, labels))
    }

    /// Takes the counts in a file of text or a `.npy` file, in place of records.
    pub fn set_counts_file(&self, path: &Path) -> Result<()> {
        self.take_counts(|labels| {
            lock(&self.0.files).add(path)?;
            read::read_counts(path, labels, &self.0.options.format())
        })
    }

    /// Adds a saved tally, with its own limit on contributions. `people` says whether it shares any with the data so far.
    pub fn add_tally(&self, saved: &[u8], people: People) -> Result<()> {
        self.change(|plan, state| {
            if self.0.has_data.load(Ordering::Relaxed) {
                let tally = self.close(state)?;
                let before = tally.contributions();
                tally.merge(saved, people)?;
                if tally.contributions() == Contributions::ONE_RECORD {
                    let parts = [before, Tally::open(plan.strategy(), saved)?.contributions()];
                    self.0
                        .hides_kept_rows
                        .fetch_or(parts.iter().any(|part| part.is_enforced()), Ordering::Relaxed);
                }
                self.0.has_summed_limits.fetch_or(people == People::Overlapping, Ordering::Relaxed);
            } else {
                *state = State::Counted(Tally::open(plan.strategy(), saved)?);
                self.0.has_data.store(true, Ordering::Relaxed);
            }
            Ok(())
        })
    }

    /// What reading the data has given cause to say. Every report on it starts with these.
    pub fn remarks(&self) -> Vec<Remark> {
        lock(&self.0.remarks).clone()
    }

    /// Adds the tally in a file, as `--tally` does. A file that was added before is refused.
    pub fn add_tally_file(&self, path: &Path, people: People) -> Result<()> {
        self.adding(|| {
            lock(&self.0.files).add(path)?;
            self.add_tally(&zeroize::Zeroizing::new(read_saved(path)?), people).in_file(path)
        })
    }

    pub(super) fn take_counts(&self, read: impl FnOnce(&Labels) -> Result<Counts>) -> Result<()> {
        self.change(|plan, state| {
            self.adding(|| {
                self.check_takes_counts()?;
                let mut counts = read(&plan.labels)?;
                for warning in counts.warnings.drain(..) {
                    self.0.options.remark(Remark::new(Level::Warning, warning), &mut lock(&self.0.remarks));
                }
                self.0.options.stage("counting");
                counts.add_to(self.close(state)?)
            })
        })
    }

    fn check_takes_counts(&self) -> Result<()> {
        check_no_ids(&self.0.options)?;
        check_per_cell(&self.0.options)?;
        match self.0.has_data.swap(true, Ordering::Relaxed) {
            true => {
                Err(wrong("there is data already", "give all the counts at once, and no records beside them"))
            }
            false => Ok(()),
        }
    }

    pub(super) fn plan(&self) -> &Plan {
        self.0.cell.borrow_owner()
    }

    /// The files that no output may replace.
    pub(super) fn inputs(&self) -> Vec<PathBuf> {
        [&self.plan().origin.inputs[..], &lock(&self.0.files).paths].concat()
    }

    /// `options`, with the limit that this data was started with.
    pub(super) fn spending(&self, options: &Options) -> Result<Options> {
        self.check_spending(options)?;
        let limit = self.limit()?.limit();
        let mut options = options.clone();
        options.contributions =
            options.contributions.or(self.0.options.contributions.filter(|&own| own == limit));
        Ok(options)
    }

    /// Refuses a spending that a ledger would miss or undercharge.
    pub(super) fn check_spending(&self, options: &Options) -> Result<()> {
        if self.0.options.ledger.is_some() && options.ledger.is_none() {
            return Err(wrong(
                "the data was started with --ledger, and this release has none",
                "pass it here too",
            ));
        }
        let is_for_rows = options.terms()?.is_some_and(|terms| terms.protect == Protect::Row);
        if self.hides_kept_rows()? && is_for_rows {
            let cause = "these tallies kept one row of each person, and once merged they cannot be charged by the row";
            return Err(wrong(cause, "use a ledger with --protect person, or count the records together"));
        }
        Ok(())
    }

    /// Whether one more row could push out another, though the tally's limit does not show it.
    pub(super) fn hides_kept_rows(&self) -> Result<bool> {
        Ok(self.limit()?.limit() == 1 && self.0.hides_kept_rows.load(Ordering::Relaxed))
    }

    /// The limit that the tally has, or will have.
    pub(super) fn limit(&self) -> Result<Contributions> {
        self.change(|_, state| match state {
            State::Counted(tally) => Ok(tally.contributions()),
            _ => self.0.options.limit_in_step(),
        })
    }

    /// Ends the counting, and lends the tally.
    pub(super) fn with_tally<T>(
        &self,
        options: &Options,
        remarks: &mut Vec<Remark>,
        call: impl FnOnce(&mut Tally) -> Result<T>,
    ) -> Result<T> {
        self.change(|_, state| call(self.whole_tally(state, options, remarks)?))
    }

    /// The same for a call that measures. If it succeeds, the tally is wiped and its memory given back.
    pub(super) fn consume_tally<T>(
        &self,
        options: &Options,
        remarks: &mut Vec<Remark>,
        call: impl FnOnce(&mut Tally, &mut Vec<Remark>) -> Result<T>,
    ) -> Result<T> {
        self.change(|_, state| {
            call(self.whole_tally(state, options, remarks)?, remarks).inspect(|_| *state = State::Measured)
        })
    }

    /// Takes it as a stream's step, which may have been given nothing. Returns the options without their limit, which is on
    /// all the steps and not on this tally.
    pub(super) fn as_step(&self, options: &Options) -> Options {
        self.0.has_data.store(true, Ordering::Relaxed);
        let mut options = options.clone();
        options.contributions = None;
        options
    }

    /// Options that claim another limit than the tally's own are refused.
    fn whole_tally<'s, 'p>(
        &self,
        state: &'s mut State<'p>,
        options: &Options,
        remarks: &mut Vec<Remark>,
    ) -> Result<&'s mut Tally<'p>> {
        if !self.0.has_data.load(Ordering::Relaxed) {
            return Err(wrong("there is no data", "add records, counts or tallies first"));
        }
        let tally = self.close(state)?;
        let limit = tally.contributions().limit();
        // With a gap, the options' limit is on a whole stream.
        if let Some(stated) =
            options.contributions.filter(|&stated| stated != limit && options.min_gap.is_none())
        {
            let cause = format!(
                "--contributions is {stated}, but tallies carry their own limit, here {limit} in all"
            );
            return Err(wrong(cause, "leave it out, or pass it where the records are counted"));
        }
        if options.states_other_per_cell(tally.contributions()) {
            return Err(wrong(
                "--per-cell is not the limit that the records were counted with",
                "leave it out, or pass it where they are counted",
            ));
        }
        if options.id_column.is_some() && !tally.contributions().is_enforced() {
            return Err(wrong(
                "--id-column comes too late to limit anyone",
                "pass it where the records are counted",
            ));
        }
        remarks.extend(self.plan().origin.remarks.iter().cloned().chain(self.remarks()));
        if self.0.options.per_cell.is_some()
            && self.0.options.contributions.is_none()
            && self.0.options.id_column.is_some()
            && self.plan().strategy().axis_sizes().any(|size| size > 1)
        {
            let warning = "--per-cell without --contributions keeps one row of each person in all; \
                           pass --contributions K to count a person in up to K cells";
            options.remark(Remark::new(Level::Warning, warning), remarks);
        }
        if self.0.has_summed_limits.load(Ordering::Relaxed) {
            let note = format!(
                "note: one person may be in every tally, so their limits add up to {limit} rows; \
                 if they share nobody, --disjoint-people gives less noise"
            );
            options.remark(Remark::new(Level::Note, note), remarks);
        }
        Ok(tally)
    }

    /// Runs a reader of many records, whose progress ends at `length`.
    fn read(&self, length: Option<u64>, read: impl FnOnce(&Reading) -> Result<()>) -> Result<()> {
        let options = &self.0.options;
        let progress = |done: u64| {
            let fraction = length.map(|length| done as f64 / length.max(1) as f64);
            options.proceed(Step { stage: "reading records", fraction, is_private: true })
        };
        self.count(|schema, sink| {
            progress(0)?;
            read(&Reading { schema, sink, threads: options.threads(), progress: &progress })
        })
    }

    fn count<T>(&self, read: impl FnOnce(&Arc<Schema>, Sink) -> Result<T>) -> Result<T> {
        self.0.cell.with_dependent(|_, state| {
            let state = state.read().unwrap_or_else(PoisonError::into_inner);
            self.check_sound()?;
            let State::Counting(counter) = &*state else {
                let cause =
                    "no records can be added once the data has counts or tallies, or was saved or measured";
                return Err(wrong(cause, "add them all first, or start other data"));
            };
            self.0.has_data.store(true, Ordering::Relaxed);
            self.adding(|| {
                read(self.0.schema.as_ref().map_err(Error::clone)?, &|records: &Records| counter.add(records))
            })
        })
    }

    fn change<T>(&self, call: impl for<'p> FnOnce(&'p Plan, &mut State<'p>) -> Result<T>) -> Result<T> {
        self.0.cell.with_dependent(|plan, state| {
            let mut state = state.write().unwrap_or_else(PoisonError::into_inner);
            self.check_sound()?;
            call(plan, &mut state)
        })
    }

    fn close<'s, 'p>(&self, state: &'s mut State<'p>) -> Result<&'s mut Tally<'p>> {
        *state = match std::mem::replace(state, State::Spoilt) {
            State::Counting(counter) => State::Counted(self.adding(|| counter.finish())?),
            closed => closed,
        };
        match state {
            State::Counted(tally) => Ok(tally),
            State::Measured => {
                Err(wrong("this data was already measured", "use that measurement again, or count it anew"))
            }
            _ => Err(incomplete()),
        }
    }

    /// Runs a step that leaves the data incomplete if it fails or panics.
    #[doc(hidden)]
    pub fn adding<T>(&self, step: impl FnOnce() -> Result<T>) -> Result<T> {
        let spoil = |error: &Error| _ = self.0.spoilt.set(error.clone());
        let outcome = catch_unwind(AssertUnwindSafe(step)).unwrap_or_else(|panic| {
            spoil(&incomplete());
            resume_unwind(panic)
        });
        outcome.inspect_err(spoil)
    }

    fn check_sound(&self) -> Result<()> {
        self.0.spoilt.get().cloned().map_or(Ok(()), Err)
    }
}

fn incomplete() -> Error {
    Error::failure("an earlier call left this data incomplete")
}

pub(super) fn schema(labels: &Arc<Labels>, options: &Options) -> Result<Arc<Schema>> {
    check_per_cell(options)?;
    Schema::new(Arc::clone(labels), options.on_invalid.unwrap_or_default(), options.id_column.clone())
        .map(Arc::new)
}

/// It is never just believed: counts of distinct people break it as soon as a column is added up.
fn check_per_cell(options: &Options) -> Result<()> {
    if options.per_cell.is_some() && options.id_column.is_none() {
        return Err(wrong(
            "--per-cell needs to know whose each record is",
            "pass --records with --id-column NAME",
        ));
    }
    Ok(())
}

pub(super) fn check_no_ids(options: &Options) -> Result<()> {
    match options.id_column {
        Some(_) => {
            Err(wrong("--id-column needs --records", "counts and tallies have no ids, so leave it out"))
        }
        None => Ok(()),
    }
}
