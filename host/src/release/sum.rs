//! Measurements on their way to one estimate: whole or packed, and no two the same.

use std::collections::HashMap;
use std::hash::{DefaultHasher, Hasher};

use geodp::owned::Estimator;
use geodp::{Guarantee, Measurement, Packed, PrivacyLoss};

use super::fleet::Halves;
use crate::error::{Error, ErrorKind, Result, wrong};
use crate::options::{Options, neighbours_name};
use crate::plan::Plan;
use crate::read::Rejections;
use crate::report::words::{budget_options, estimate_options};

pub(super) struct Sum<'p> {
    pub plan: &'p Plan,
    pub estimator: Estimator<'p>,
    /// How many of the measurements were packed.
    pub packed: usize,
    /// How many of those had no tag. They have so few bits of noise that honest ones are often equal.
    pub untagged_frames: usize,
    /// For a stream, the step that they are all of.
    pub step: Option<u32>,
    pub halves: Halves,
    /// What was left out, if the measurements were read and not just made.
    pub rejections: Option<Rejections>,
    seen: HashMap<Identity, Seen>,
    loss: Option<PrivacyLoss>,
}

/// What tells one measurement from another.
#[derive(PartialEq, Eq, Hash)]
enum Identity {
    Tag(Vec<u8>),
    /// For one with no tag: a hash of its bytes, which still catches a copy.
    Content(u64),
}

impl Identity {
    fn of(tag: &[u8], saved: &[u8]) -> Self {
        if tag.is_empty() { Self::Content(hash(saved)) } else { Self::Tag(tag.to_vec()) }
    }
}

struct Seen {
    /// Empty for one of a fleet's.
    name: Box<str>,
    content: u64,
}

/// How a measurement is like one that was added before.
pub(super) enum Repeat {
    Copy,
    SameTag,
}

impl<'p> Sum<'p> {
    pub fn new(plan: &'p Plan) -> Result<Self> {
        Ok(Self {
            plan,
            estimator: Estimator::new(plan.whole()?.view())?,
            packed: 0,
            untagged_frames: 0,
            step: None,
            halves: Halves::default(),
            rejections: None,
            seen: HashMap::new(),
            loss: None,
        })
    }

    /// The sum of one measurement that was just made.
    pub fn of_fresh(plan: &'p Plan, measurement: &[u8]) -> Result<Self> {
        let mut sum = Self::new(plan)?;
        sum.estimator.add(measurement)?;
        if plan.timeline()?.is_some() {
            sum.step = Measurement::open(measurement)?.step();
        }
        sum.note(&[], measurement, String::new())?;
        Ok(sum)
    }

    pub fn measurements(&self) -> usize {
        self.seen.len() + self.untagged_frames + self.halves.pairs()
    }

    /// Adds a saved measurement of either form. `name` is what a later message calls it.
    pub fn add(&mut self, saved: &[u8], name: String, options: &Options) -> Result<()> {
        if !may_be_packed(saved) {
            return self.add_whole(saved, name, options);
        }
        match self.add_packed(saved, options)? {
            [] => self.untagged_frames += 1,
            tag => self.note(tag, saved, name)?,
        }
        Ok(())
    }

    /// It is worked out once, since a share takes a search and may take a file.
    fn stated_loss(&mut self, options: &Options) -> Result<Option<PrivacyLoss>> {
        if self.loss.is_none() {
            self.loss = options.stated_loss(self.plan.strategy())?;
        }
        Ok(self.loss)
    }

    fn add_whole(&mut self, saved: &[u8], name: String, options: &Options) -> Result<()> {
        let measurement = Measurement::open(saved)?;
        check_agrees(&measurement.guarantee(), self.stated_loss(options)?, options)?;
        if measurement.half().is_some() {
            return self.halves.add(saved, name, &mut self.estimator);
        }
        self.estimator.add(saved)?;
        self.step = measurement.step();
        self.note(measurement.tag(), saved, name)
    }

    /// Returns its tag.
    fn add_packed<'m>(&mut self, saved: &'m [u8], options: &Options) -> Result<&'m [u8]> {
        let tag = Packed::open(saved)?.tag();
        let loss = self.stated_loss(options)?.ok_or_else(no_budget)?;
        let limit = options.limit(false)?;
        self.estimator.add_packed(saved, loss, options.neighbours(), limit).map_err(|error| {
            let given = estimate_options(loss, options.neighbours(), limit);
            Error::from(error).with_fix(format!("it was read with {given}"))
        })?;
        self.packed += 1;
        Ok(tag)
    }

    pub fn repeat(&self, tag: &[u8], saved: &[u8]) -> Option<Repeat> {
        let earlier = self.seen.get(&Identity::of(tag, saved))?;
        Some(if earlier.content == hash(saved) { Repeat::Copy } else { Repeat::SameTag })
    }

    /// Refuses a measurement that was added before.
    fn note(&mut self, tag: &[u8], saved: &[u8], name: String) -> Result<()> {
        let seen = Seen { name: name.into(), content: hash(saved) };
        self.seen.insert(Identity::of(tag, saved), seen).map_or(Ok(()), |earlier| {
            let earlier = if earlier.name.is_empty() { "one among the many" } else { &earlier.name };
            let tag = tag.escape_ascii();
            let cause = format!("a measurement repeats the same tag, \"{tag}\", as {earlier}, so their records would count twice");
            Err(wrong(cause, "leave one of them out"))
        })
    }
}

fn hash(saved: &[u8]) -> u64 {
    let mut hasher = DefaultHasher::new();
    hasher.write(saved);
    hasher.finish()
}

/// Frames of this version and of later ones have the first byte's high bit set, and no whole measurement has.
fn may_be_packed(saved: &[u8]) -> bool {
    saved.first().is_some_and(|first| !first.is_ascii())
}

fn no_budget() -> Error {
    Error::new(ErrorKind::Budget, "a packed measurement does not carry its budget, and none is given").with_fix(
        "pass the --epsilon, --delta or --rho that it was made with, and any --contributions, --per-cell and --neighbours",
    )
}

/// A whole measurement carries its own terms. Options that claim others are refused, and not ignored.
fn check_agrees(own: &Guarantee, stated: Option<PrivacyLoss>, options: &Options) -> Result<()> {
    let limit = own.contributions.limit();
    let own_words = if stated.is_some_and(|stated| stated != own.loss) {
        budget_options(own.loss)
    } else if options.contributions.is_some_and(|stated| stated != limit) {
        format!("--contributions {limit}")
    } else if options.states_other_per_cell(own.contributions) {
        own.contributions.per_cell().map_or("no --per-cell".to_owned(), |most| format!("--per-cell {most}"))
    } else if options.neighbours.is_some_and(|stated| stated != own.neighbours) {
        format!("--neighbours {}", neighbours_name(own.neighbours))
    } else {
        return Ok(());
    };
    let cause = format!("this measurement was made with {own_words}, and the options say otherwise");
    Err(Error::new(ErrorKind::Budget, cause)
        .with_fix("correct them, or leave them out: only packed measurements need them"))
}
