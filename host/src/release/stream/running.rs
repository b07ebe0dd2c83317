//! TRUSTED: the order of a stream's spending. Its output leaves here only once it is paid for and stored.
//!
//! With a ledger, a new stream first stores a state of no steps that has a random name. It then charges the ledger under that
//! name, unless an entry has it already, and only then takes a step. So no crash leaves a step that is not paid for, and a
//! retry is free. A stream that is started again gets another name, and pays again.

use std::path::PathBuf;

use geodp::owned::{Stream, Tally};
use geodp::{Budget, Contributions, OsEntropy, StreamFacts};
use self_cell::self_cell;
use zeroize::Zeroizing;

use super::terms;
use crate::error::{Error, ErrorKind, InFile, Result, wrong};
use crate::files::{StateFile, StreamName};
use crate::options::{Level, Options, Remark, Step};
use crate::plan::Plan;
use crate::release::dataset::Dataset;
use crate::release::margins::check_margins;
use crate::release::payment::{Paid, check_payable, pay_for_stream, receipt_of_stream};
use crate::report::ledger::Receipt;

/// What `--state` holds, under its lock. It needs no plan yet.
#[derive(Default)]
pub(super) struct Stored {
    file: Option<(StateFile, PathBuf)>,
    state: Option<(Zeroizing<Vec<u8>>, StreamFacts)>,
    name: Option<StreamName>,
}

impl Stored {
    pub fn open(options: &Options) -> Result<Self> {
        let Some(path) = &options.state else { return Ok(Self::default()) };
        let (file, saved) = StateFile::open(path).in_file(path)?;
        let mut stored = Self { file: Some((file, path.clone())), ..Self::default() };
        if let Some(mut saved) = saved {
            stored.name = StreamName::split_off(&mut saved);
            let facts = StreamFacts::of(&saved).map_err(unusable).in_file(path)?;
            stored.state = Some((saved, facts));
        }
        Ok(stored)
    }

    pub fn steps_taken(&self) -> u32 {
        self.state.as_ref().map_or(0, |(_, facts)| facts.steps_taken)
    }

    /// Before there is a plan, which a share's budget depends on.
    pub fn check_stated_terms(&self, options: &Options) -> Result<()> {
        let Some((_, facts)) = &self.state else { return Ok(()) };
        let loss = if options.share.is_some() { facts.loss } else { options.given_loss()? };
        terms::check_same(facts, loss, expected_limit(facts, options)?, options)
    }
}

/// Until a step's data is read, only `--id-column` can show that the enforcing has changed.
fn expected_limit(started: &StreamFacts, options: &Options) -> Result<Contributions> {
    options.limit(options.id_column.is_some() || started.contributions.is_enforced_in_parts())
}

fn unusable(error: geodp::Error) -> Error {
    match error.status() {
        geodp::Status::Damaged => Error::new(ErrorKind::Format, "the stream's state is damaged").with_fix(
            "start a new stream with another --state, which spends a budget again; an older copy would void the guarantee",
        ),
        _ => error.into(),
    }
}

type Started<'p> = Option<Stream<'p>>;
self_cell!(
    struct StreamCell {
        owner: Plan,
        #[not_covariant]
        dependent: Started,
    }
);

pub(super) struct Running {
    cell: StreamCell,
    file: Option<(StateFile, PathBuf)>,
    /// If it was started with a ledger.
    name: Option<StreamName>,
    /// The ledger that is known to have been charged.
    paid: Option<(PathBuf, Receipt)>,
    /// The state in memory may be ahead of the file.
    is_unstored: bool,
    /// A fork copies the state and shares the lock, so both sides could take the same step.
    process: u32,
}

impl Running {
    pub fn resume(plan: &Plan, Stored { file, state, name }: Stored) -> Result<Self> {
        let cell = StreamCell::try_new(plan.clone(), |plan| {
            state
                .map(|(mut saved, _)| Stream::resume(plan.strategy(), std::mem::take(&mut *saved)))
                .transpose()
        });
        let cell = cell.map_err(|error| in_state(unusable(error), file.as_ref()))?;
        Ok(Self { cell, file, name, paid: None, is_unstored: false, process: std::process::id() })
    }

    fn facts(&self) -> Option<StreamFacts> {
        self.cell.with_dependent(|_, stream| stream.as_ref().map(|stream| stream.view().facts()))
    }

    pub fn steps_taken(&self) -> u32 {
        self.facts().map_or(0, |facts| facts.steps_taken).saturating_sub(self.is_unstored.into())
    }

    pub fn check_sound(&self) -> Result<()> {
        if self.process != std::process::id() {
            let cause = "this stream was opened by another process, which could take the same step";
            return Err(wrong(cause, "open it after forking, in the one process that uses it"));
        }
        match self.is_unstored {
            true => Err(Error::failure("an earlier step could not be stored")
                .with_fix("close this stream and open it again, to go on from its file")),
            false => Ok(()),
        }
    }

    /// All that can be refused of the budget, the limit and the ledger before the data is read.
    pub fn check_terms(&mut self, options: &Options) -> Result<()> {
        let Some(facts) = self.facts() else {
            let limit = options.stated_limit()?;
            let strategy = self.cell.borrow_owner().strategy();
            strategy.guarantee(options.loss_for(strategy, limit)?, &options.measuring(), limit)?;
            return check_payable(strategy, limit, options);
        };
        self.check_unchanged(expected_limit(&facts, options)?, options)?;
        match (&options.ledger, &self.name, facts.steps_taken) {
            (None, Some(_), 0) => {
                let cause = "this stream was started with --ledger, and may not be paid for yet";
                Err(in_state(wrong(cause, "pass that again"), self.file.as_ref()))
            }
            (None, ..) | (_, Some(_), 0) => Ok(()),
            (Some(ledger), ..) if self.paid.as_ref().is_some_and(|(paid, _)| paid == ledger) => Ok(()),
            (Some(ledger), name, _) => {
                let found = name.map(|name| receipt_of_stream(ledger, &name.tag(), options)).transpose()?;
                let receipt = found.flatten().ok_or_else(|| {
                    let cause = "this stream was not charged to this ledger, and only its start can be";
                    wrong(cause, "pass the ledger that it started with, if any").in_file(ledger)
                })?;
                self.paid = Some((ledger.clone(), receipt));
                Ok(())
            }
        }
    }

    fn check_unchanged(&self, limit: Contributions, options: &Options) -> Result<()> {
        let checked = self.cell.with_dependent(|plan, stream| {
            let Some(stream) = stream else { return Ok(()) };
            let loss = options.loss_for(plan.strategy(), limit)?;
            terms::check_same(&stream.view().facts(), loss, limit, options)?;
            Ok(stream.view().check_unchanged(loss, &options.measuring(), limit)?)
        });
        checked.map_err(|error| in_state(error, self.file.as_ref()))
    }

    /// After [`Self::check_terms`]. A failure leaves the data as it was.
    pub fn step(&mut self, data: &Dataset, remarks: &mut Vec<Remark>, options: &Options) -> Result<Paid> {
        data.check_spending(options)?;
        if self.name.is_some() && options.ledger.is_none() && data.hides_kept_rows()? {
            let cause = "these tallies kept one row of each person, which the stream's charge may not cover";
            return Err(wrong(cause, "pass the --ledger that it started with"));
        }
        data.consume_tally(&data.as_step(options), remarks, |tally, remarks| {
            let limit = terms::limit_with(tally.contributions(), options)?;
            self.check_unchanged(limit, options)?;
            options.proceed(Step { stage: "drawing noise", fraction: None, is_private: false })?;
            if self.steps_taken() == 0 {
                self.start(limit, remarks, options)?;
            }
            self.cell.with_dependent_mut(|plan, stream| -> Result<()> {
                let mut copy = Tally::open(plan.strategy(), tally.save()?)?;
                Ok(stream.as_mut().ok_or_else(no_step)?.step(&mut copy, &mut OsEntropy)?)
            })?;
            self.store()?;
            self.output()
        })
    }

    fn start(&mut self, limit: Contributions, remarks: &mut Vec<Remark>, options: &Options) -> Result<()> {
        check_margins(self.cell.borrow_owner(), limit, options)?;
        let is_new = self.facts().is_none();
        let name = if is_new && options.ledger.is_some() { Some(StreamName::random()?) } else { self.name };
        let guarantee = self.cell.with_dependent_mut(|plan, stream| -> Result<_> {
            let budget = Budget::new(options.loss_for(plan.strategy(), limit)?)?;
            let started = Stream::start(plan.strategy(), budget, &options.measuring(), limit)?;
            Ok(stream.insert(started).view().guarantee())
        })?;
        self.name = name;
        if let Some((ledger, name)) = options.ledger.as_ref().zip(name) {
            if is_new {
                self.store()?;
            }
            let plan = self.cell.borrow_owner();
            let paid = pay_for_stream(ledger, &name.tag(), &guarantee, plan, remarks, options);
            // Any other failure may have left the charge on the disk, for a retry to find.
            if is_new && paid.as_ref().is_err_and(|error| error.exit_status() == 2) {
                self.forget();
            }
            self.paid = Some((ledger.clone(), paid.in_file(ledger)?));
        }
        if options.min_gap.is_some() && options.contributions.is_none() {
            let warning =
                "--min-gap does nothing without --contributions: the stream covers one row a person";
            options.remark(Remark::new(Level::Warning, warning), remarks);
        }
        Ok(())
    }

    fn forget(&mut self) {
        self.cell.with_dependent_mut(|_, stream| *stream = None);
        self.name = None;
        self.file.iter_mut().for_each(|(file, _)| file.remove());
    }

    fn store(&mut self) -> Result<()> {
        let Some((file, path)) = &mut self.file else { return Ok(()) };
        let name = self.name.map(StreamName::to_bytes);
        self.is_unstored = true;
        self.cell.with_dependent_mut(|_, stream| {
            let state = stream.as_mut().ok_or_else(no_step)?.save()?;
            file.store(&[state, name.as_ref().map_or(&[], |name| name)]).in_file(path)
        })?;
        self.is_unstored = false;
        Ok(())
    }

    /// The latest step's measurement.
    pub fn output(&mut self) -> Result<Paid> {
        self.check_sound()?;
        let measurement = self.cell.with_dependent_mut(|_, stream| -> Result<_> {
            Ok(stream.as_mut().ok_or_else(no_step)?.output(&[])?)
        })?;
        Ok(Paid { measurement, receipt: self.paid.as_ref().map(|&(_, receipt)| receipt) })
    }
}

fn no_step() -> Error {
    wrong("the stream has no output yet", "take a step first")
}

fn in_state(error: Error, file: Option<&(StateFile, PathBuf)>) -> Error {
    match file {
        Some((_, path)) => error.in_file(path),
        None => error,
    }
}
