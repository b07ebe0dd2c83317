//! Anneals a data set through the [stages](super::schedule).
//!
//! Every row is halved with the step, until there are several rows for each answer. After that, records leave a heavy row only
//! where that helps. So the work follows the answers, however many records there are.

use super::index::Extent;
use super::moves::{Rules, Walk};
use super::schedule::{BLUR, Stage};
use super::start::Start;
use crate::error::Result;
use crate::estimate::fit::solver::STAGE;
use crate::linalg::Workspace;

/// Rows are halved while there are fewer than this many for each answer, or than [`FEW_ROWS`].
const ROWS_PER_ANSWER: usize = 8;
const FEW_ROWS: usize = 4096;

// Work is in values read, each of which takes a host a few nanoseconds.
/// Nor are rows halved beyond this much work for a pass.
const PASS_WORK: f64 = 2e8;
/// The default limit on a stage, but for its first few passes.
const STAGE_WORK: f64 = 3e8;
const FEW_PASSES: u32 = 4;
/// A sharp stage goes on for this long while the true data would fit better.
const PATIENT_WORK: f64 = 2e7;
/// Or for this many passes for each bin, since every row has by then tried them all.
const PATIENT_PASSES: f64 = 16.0;
/// Between reports of progress.
const REPORT_WORK: f64 = 1e7;

/// A stage has settled when the later half of its passes gained less than this fraction of the noise's own misfit.
const TOLERANCE: f64 = 0.01;
/// The true data are seldom farther from the unbiased answers than this many times the noise's own misfit.
const PLAUSIBLE: f64 = 1.1;
/// Beyond that, a stage also gives up if it gained less than this fraction of the misfit, unless the caller set a limit.
const STALLED: f64 = 0.03;

pub(super) struct Search<'s, 'w> {
    pub walk: Walk<'s, 'w>,
    pub extent: Extent,
    /// How many more records there may be, if their number is the search's to choose.
    pub spare: Option<u32>,
    pub max_passes: Option<u32>,
    pub passes: u32,
}

impl Search<'_, '_> {
    /// Returns whether it settled. It fails only if it is cancelled, and the rows are a data set of the right size at every moment.
    pub fn run(&mut self, start: Start, work: &Workspace) -> Result<bool> {
        let (step, blur) = match start {
            Start::Rounded { error } => (1, error.min(BLUR)),
            Start::Random => (self.find_step(work)?, BLUR),
        };
        let stages = Stage::all(step, blur, self.walk.misfit.least_noise());
        let count = stages.clone().count();
        let mut is_cut_short = false;
        for (number, stage) in stages.enumerate() {
            let left = count - number;
            let rules = self.begin(stage, left);
            let limit = self.max_passes.map(|most| (most - self.passes).div_ceil(left as u32));
            // Later stages have more rows.
            let progress = |part: f64| libm::pow((number as f64 + part) / count as f64, 3.0);
            let is_settled = self.settle(&rules, limit, &progress, work)?;
            is_cut_short |= !is_settled && (limit.is_some() || left == 1);
        }
        Ok(!is_cut_short)
    }

    /// Whether the data set is much farther from the unbiased answers than the true one can be.
    pub fn is_far(&self) -> bool {
        self.walk.misfit.value() > 3.0 * self.noise() + 25.0
    }

    /// The misfit of answers that are each off by their blurred standard error.
    fn noise(&self) -> f64 {
        0.5 * self.extent.answers as f64
    }

    /// The first step: about what each of the first rows holds.
    fn find_step(&mut self, work: &Workspace) -> Result<u32> {
        if self.spare.is_some() {
            self.walk.misfit.blur(Stage::GREEDY.blur);
            for _ in 0..FEW_PASSES {
                self.pass(&Rules { stage: Stage::GREEDY, most_rows: 0 }, 0.0, work)?;
            }
        }
        let rows = &self.walk.rows;
        Ok((rows.records().div_ceil(rows.len().max(1) as u64) as u32).next_power_of_two())
    }

    /// Readies the rows and the weights for the first of the stages that are `left`.
    fn begin(&mut self, stage: Stage, left: usize) -> Rules {
        let rows = &mut *self.walk.rows;
        let affordable = (PASS_WORK / self.extent.cost) as usize;
        let enough = self.extent.coordinates.saturating_mul(ROWS_PER_ANSWER).min(affordable).max(FEW_ROWS);
        // Unless every record can have a row, half of the room is kept for the rows that later stages split.
        let records = rows.records();
        let room = if records <= rows.room() as u64 { rows.room() } else { rows.room() / 2 };
        if records.div_ceil(stage.step.into()) <= enough.min(room) as u64 {
            rows.halve_down_to(stage.step);
        }
        self.walk.misfit.blur(stage.blur);
        Rules { stage, most_rows: rows.len() + ((rows.room() - rows.len()) / left).min(enough / 4) }
    }

    /// Makes passes until the misfit settles, and returns whether it did. At the default limit, a plausible one will do.
    fn settle(
        &mut self,
        rules: &Rules,
        limit: Option<u32>,
        progress: &dyn Fn(f64) -> f64,
        work: &Workspace,
    ) -> Result<bool> {
        let pass_work = self.walk.rows.len().max(1) as f64 * self.extent.cost.max(1.0);
        let bins = self.walk.grid.bins.iter().map(|&bins| f64::from(bins)).sum::<f64>();
        let patience = (PATIENT_WORK / pass_work).min(PATIENT_PASSES * bins);
        let expected = self.walk.misfit.expected();
        let mut misfit = self.walk.misfit.value();
        let mut gain = 0.0;
        for pass in 1..=limit.unwrap_or(((STAGE_WORK / pass_work) as u32).max(FEW_PASSES)) {
            gain += self.pass(rules, progress(1.0 - 4.0 / (3.0 + f64::from(pass))), work)?;
            self.passes = self.passes.saturating_add(1);
            if !pass.is_power_of_two() {
                continue;
            }
            misfit -= gain;
            let is_stalled = limit.is_none() && misfit > PLAUSIBLE * self.noise() && gain < STALLED * misfit;
            let is_gaining = gain > TOLERANCE * self.noise() && !is_stalled;
            let is_waiting =
                rules.stage.is_sharp() && misfit > PLAUSIBLE * expected && f64::from(pass) < patience;
            if pass >= rules.stage.least_passes() && !is_gaining && !is_waiting {
                return Ok(true);
            }
            gain = 0.0;
        }
        Ok(limit.is_none() && misfit <= PLAUSIBLE * self.noise())
    }

    /// Tries every row, and returns the fall in the misfit. It goes axis by axis, so that few tables are in use at a time.
    fn pass(&mut self, rules: &Rules, progress: f64, work: &Workspace) -> Result<f64> {
        let walk = &mut self.walk;
        let rows = walk.rows.len();
        let step = rules.stage.step;
        let between_reports = ((REPORT_WORK / self.extent.cost) as usize).max(1);
        let mut gain = 0.0;
        work.report(STAGE, progress)?;
        for row in 0..rows {
            if let Some(spare) = &mut self.spare {
                gain += walk.resize(row, spare);
            } else if walk.rows.count(row) > step {
                gain += walk.try_transfer(row, step.div_ceil(4));
            }
            if (row + 1) % between_reports == 0 {
                work.report(STAGE, progress)?;
            }
        }
        let axes = walk.grid.bins.len();
        let mut tried = 0;
        for axis in (0..axes).filter(|&axis| walk.grid.bins[axis] > 1) {
            for row in 0..rows {
                gain += walk.try_change(row, axis, rules);
                tried += 1;
                if tried == between_reports.saturating_mul(axes) {
                    work.report(STAGE, progress)?;
                    tried = 0;
                }
            }
        }
        Ok(gain)
    }
}
