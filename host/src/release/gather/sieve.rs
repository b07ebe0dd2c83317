//! Decides of each of a fleet's reports whether it is summed, or why not.

use std::cell::Cell;
use std::path::{Path, PathBuf};

use geodp::owned::Estimator;
use geodp::{Measurement, Packed, Screen, Status};

use super::groups::{Groups, OTHER_BUDGET, Terms};
use super::rules::Rules;
use super::shapes::{FrameMark, START, Shapes, frame_mark, is_measurement, is_newer_measurement};
use crate::error::{Error, ErrorKind, InFile, Result, wrong};
use crate::read::{Framing, Reason, Rejections, ReportReader};
use crate::release::sum::{Repeat, Sum};
use crate::report::rejections;

const BEYOND_CAP: Reason = Reason { key: "beyond_cap", phrase: "with a value beyond the cap" };
const CONFLICTING: Reason = Reason { key: "conflicting", phrase: "with the tag of a different report" };
const NO_BUDGET: Reason = Reason { key: "no_budget", phrase: "packed, with no budget given" };
const HALF: Reason = Reason { key: "half", phrase: "a server's half" };

pub struct Sieve<'r, 'p> {
    rules: &'r Rules<'p>,
    shapes: Shapes<'p>,
    /// It sums nothing. Making it waits for the first report, as a large plan's is large.
    screener: Option<Estimator<'p>>,
    groups: Groups<'p>,
    /// They count only where there is nothing else.
    halves: Vec<(PathBuf, Vec<u8>)>,
    rejections: Rejections,
    /// Whether the latest frame to be screened had other terms.
    is_frame_mismatched: bool,
    /// The reports so far that were whole, or at least began as one.
    starts: Cell<u64>,
    /// The marks of the latest whole frame, and of the latest that began a stretch of damage. A frame has no magic, so within
    /// such a stretch only these show where another begins.
    marks: [Cell<Option<FrameMark>>; 2],
}

impl<'r, 'p> Sieve<'r, 'p> {
    pub fn new(rules: &'r Rules<'p>) -> Self {
        Self {
            rules,
            shapes: Shapes(rules.plan.strategy()),
            screener: None,
            groups: Groups::default(),
            halves: Vec::new(),
            rejections: Rejections::default(),
            is_frame_mismatched: false,
            starts: Cell::new(0),
            marks: Default::default(),
        }
    }

    /// The bytes that [`Self::finds_several`] needs.
    pub fn head(&self) -> usize {
        self.shapes.head()
    }

    pub fn finds_several(&self, head: &[u8]) -> Result<bool> {
        if self.shapes.length(head) == Some(head.len()) {
            return Ok(false);
        }
        let mut trial = Self::new(self.rules);
        ReportReader::new(&|| Ok(())).read(&mut &*head, Path::new(""), &mut trial)?;
        Ok(trial.starts.get() > 1)
    }

    /// The sum of what was kept. If these reports are `all_there_is`, it is an error that none was.
    pub fn finish(mut self, all_there_is: bool, warnings: &mut Vec<String>) -> Result<Sum<'p>> {
        let mut sum;
        if let Some(group) = self.groups.into_majority(&mut self.rejections)? {
            self.halves.iter().for_each(|(file, _)| self.rejections.add(HALF, file));
            warnings.extend(group.outlier_warning().filter(|_| !self.rules.has_cap()));
            sum = group.sum;
        } else if all_there_is && self.halves.is_empty() {
            return Err(nothing_left(&self.rejections));
        } else {
            sum = Sum::new(self.rules.plan)?;
            for (file, half) in &self.halves {
                sum.add(half, file.display().to_string(), self.rules.options).in_file(file)?;
            }
        }
        warnings.extend(rejections::warning(&self.rejections).map(|remark| remark.text));
        sum.rejections = Some(self.rejections);
        Ok(sum)
    }

    fn screen(&mut self, report: &[u8], screen: &Screen) -> Result<geodp::Result<f64>> {
        let screener = match &mut self.screener {
            Some(screener) => screener,
            empty => empty.insert(Estimator::new(self.rules.plan.whole()?.view())?),
        };
        Ok(screener.screen(report, screen))
    }

    /// `None` if it is damaged.
    fn judge_measurement(&mut self, report: &[u8], file: &Path) -> Result<Option<Verdict>> {
        let Ok(measurement) = Measurement::open(report) else { return Ok(None) };
        if measurement.plan_hash() != self.shapes.0.hash() {
            return Ok(Some(Err(Reason::OTHER_PLAN)));
        }
        if measurement.half().is_some() {
            if !self.rules.is_in_period(measurement.tag(), None) {
                return Ok(Some(Err(Reason::OTHER_PERIOD)));
            }
            if self.halves.iter().any(|(_, earlier)| earlier == report) {
                return Ok(Some(Err(Reason::REPEATED)));
            }
            self.halves.push((file.to_owned(), report.to_vec()));
            return Ok(Some(Ok(())));
        }
        let screen = self.rules.for_whole(&measurement.guarantee());
        let screened = self.screen(report, &screen)?;
        let candidate = Candidate { report, tag: measurement.tag(), step: measurement.step(), screen };
        self.admit(&candidate, screened, file).map(Some)
    }

    /// `None` unless its checksum holds, which needs the right terms.
    fn judge_frame(&mut self, report: &[u8], file: &Path) -> Result<Option<Verdict>> {
        let Some(screen) = self.rules.for_frames() else { return Ok(None) };
        let screened = self.screen(report, &screen)?;
        self.is_frame_mismatched = screened.is_err_and(|error| error.status() == Status::Mismatch);
        if screened.is_err_and(|error| error.status() != Status::TooLarge) {
            return Ok(None);
        }
        self.marks[0].set(frame_mark(report));
        let candidate = Candidate { report, tag: Packed::open(report)?.tag(), step: None, screen };
        self.admit(&candidate, screened, file).map(Some)
    }

    /// Only a report that passes takes its tag, so a good copy still counts after a bad one.
    fn admit(&mut self, candidate: &Candidate, screened: geodp::Result<f64>, file: &Path) -> Result<Verdict> {
        let &Candidate { report, tag, step, ref screen } = candidate;
        let records = match screened.map_err(|error| error.status()) {
            _ if !self.rules.is_in_period(tag, step) => return Ok(Err(Reason::OTHER_PERIOD)),
            Ok(records) => records,
            Err(Status::TooLarge) => return Ok(Err(BEYOND_CAP)),
            Err(Status::Mismatch) => return Ok(Err(OTHER_BUDGET)),
            Err(_) => return Ok(Err(Reason::DAMAGED)),
        };
        let group = self.groups.of(Terms::of(screen, step), self.rules.plan, file)?;
        match group.sum.repeat(tag, report) {
            Some(Repeat::Copy) => return Ok(Err(Reason::REPEATED)),
            Some(Repeat::SameTag) => return Ok(Err(CONFLICTING)),
            None => {}
        }
        // A million names would take more memory than the tags.
        if group.sum.add(report, String::new(), self.rules.options).is_err() {
            return Ok(Err(OTHER_BUDGET));
        }
        group.note_worth(records, file);
        Ok(Ok(()))
    }

    fn blame_measurement(&self, bytes: &[u8]) -> Reason {
        if is_newer_measurement(bytes) {
            Reason::NEWER
        } else if self.shapes.is_long_and_foreign(bytes) {
            Reason::OTHER_PLAN
        } else {
            Reason::DAMAGED
        }
    }

    /// Why bytes that begin as a frame are not a whole one of this plan and these terms.
    fn blame_frame(&self, bytes: &[u8]) -> Reason {
        if !self.shapes.may_be_own_frame(bytes) {
            return Reason::OTHER_PLAN;
        }
        match (self.shapes.length(bytes), self.rules.for_frames()) {
            (Some(_), None) => NO_BUDGET,
            (Some(_), Some(_)) if self.is_frame_mismatched => OTHER_BUDGET,
            _ => Reason::DAMAGED,
        }
    }
}

type Verdict = std::result::Result<(), Reason>;

/// A whole report of this plan.
struct Candidate<'c> {
    report: &'c [u8],
    tag: &'c [u8],
    step: Option<u32>,
    screen: Screen,
}

impl Framing for Sieve<'_, '_> {
    const START: usize = START;

    fn length(&self, start: &[u8]) -> Option<usize> {
        self.shapes.most_bytes(start)
    }

    fn take(&mut self, bytes: &[u8], file: &Path) -> Result<Option<usize>> {
        let Some(length) = self.shapes.length(bytes) else { return Ok(None) };
        let judge = if is_measurement(bytes) { Self::judge_measurement } else { Self::judge_frame };
        let Some(verdict) = judge(self, &bytes[..length], file)? else { return Ok(None) };
        self.starts.update(|starts| starts + 1);
        verdict.unwrap_or_else(|reason| self.rejections.add(reason, file));
        Ok(Some(length))
    }

    fn blame(&self, bytes: &[u8], is_first: bool) -> Option<Reason> {
        let mark = frame_mark(bytes);
        if is_first {
            self.marks[1].set(mark);
        }
        let reason = if is_measurement(bytes) {
            self.blame_measurement(bytes)
        } else if mark.is_some() && self.marks.iter().any(|known| known.get() == mark) {
            self.blame_frame(bytes)
        } else {
            return is_first.then_some(Reason::DAMAGED);
        };
        self.starts.update(|starts| starts + 1);
        Some(reason)
    }

    fn rejections(&mut self) -> &mut Rejections {
        &mut self.rejections
    }
}

fn nothing_left(all: &Rejections) -> Error {
    if all.total() == 0 {
        return wrong("there is no measurement in the folder", "check its name");
    }
    let cause = format!("every report was left out: {}", rejections::phrase(all));
    let commonest = all.each().max_by_key(|&(_, count, _)| count).map(|(reason, ..)| reason);
    match commonest.unwrap_or(Reason::DAMAGED) {
        reason if reason == NO_BUDGET || reason == OTHER_BUDGET => Error::new(ErrorKind::Budget, cause).with_fix(
            "pass the --epsilon, --delta or --rho that they were made with, and any --contributions and --neighbours",
        ),
        reason if reason == BEYOND_CAP => wrong(cause, "raise --max-per-report, and any --max-records or --total"),
        reason if reason == Reason::OTHER_PERIOD => wrong(cause, "check --period against the end of their tags, and any --step"),
        _ => Error::new(ErrorKind::Format, cause).with_fix("check that these are measurements of this plan"),
    }
}
