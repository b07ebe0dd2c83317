//! Anneals a data set from coarse to fine.
//!
//! A few heavy rows find the outline. Each stage halves the step, and with it every row, until there are several rows for each
//! answer. After that, records leave a heavy row only where that helps. So the work follows the answers, whatever the records.
//!
//! A term with little noise would freeze heavy rows, since any move upsets it. So each stage blurs the terms by several steps,
//! and they get their own weights only at the end.
//!
//! The heat is not only to leave local minima. The best fit of all has followed the noise in every small cell, and has more
//! error than one that was cooled quickly. So a stage ends as soon as it gains little beside the noise.

use core::iter::successors;

use super::index::Extent;
use super::moves::{Rules, Walk};
use super::start::Start;
use crate::error::Result;
use crate::estimate::fit::solver::STAGE;
use crate::linalg::Workspace;

/// Steps of blur. With less, a row in many tables rarely moves.
const BLUR: f64 = 8.0;
/// The records of blur that are left at the end. Whole counts cannot be much finer.
const LAST_BLUR: f64 = 0.3;
const COOLING: f64 = 0.6;
const HEAT: f64 = 0.3;
const LAST_HEATS: [f64; 3] = [0.2, 0.1, 0.0];

/// Rows are halved while there are fewer than this many for each answer, or than [`FEW_ROWS`].
const ROWS_PER_ANSWER: usize = 8;
const FEW_ROWS: usize = 4096;

// These are in values read, each of which takes a host a few nanoseconds.
/// Nor are rows halved beyond this much for a pass.
const PASS_WORK: f64 = 2e8;
/// The default limit on a stage.
const STAGE_WORK: f64 = 3e8;
/// A late stage goes on for this long while the true data would fit better.
const PATIENT_WORK: f64 = 2e7;
/// Between reports of progress.
const REPORT_WORK: f64 = 1e7;

/// Patience also ends after this many passes for each bin, since each row has by then tried them all.
const PATIENT_PASSES: f64 = 16.0;
/// A stage is over when the later half of its passes gained less than this fraction of the noise's own misfit.
const TOLERANCE: f64 = 0.01;
/// The true data are rarely farther from the unbiased answers than this many times the noise's own misfit.
const PLAUSIBLE: f64 = 1.1;
/// Beyond that, the later half must also gain this fraction of the misfit.
const RELATIVE_TOLERANCE: f64 = 0.03;

#[derive(Clone, Copy)]
struct Stage {
    step: u32,
    blur: f64,
    heat: f64,
}

/// `blur` is that of the first stage with single records.
fn stages(step: u32, blur: f64, least_noise: f64) -> impl Iterator<Item = Stage> + Clone {
    let steps = successors(Some(step), |step| Some(step / 2)).take_while(|&step| step > 1);
    let coarse = steps.map(|step| Stage { step, blur: BLUR * f64::from(step), heat: HEAT });
    let blurs = successors(Some(blur), |blur| Some(blur * COOLING));
    let sharpening = blurs.take_while(move |&blur| blur > least_noise.max(0.5));
    let cooling = LAST_HEATS.map(|heat| Stage { step: 1, blur: LAST_BLUR, heat });
    coarse.chain(sharpening.map(|blur| Stage { step: 1, blur, heat: HEAT })).chain(cooling)
}

/// How a search ended.
#[derive(Clone, Copy, Default)]
pub(super) struct Ending {
    pub passes: u32,
    pub is_cut_short: bool,
}

pub(super) struct Search<'s, 'w> {
    pub walk: Walk<'s, 'w>,
    pub extent: Extent,
    /// How many more records there may be, if their number is the search's to choose.
    pub spare: Option<u32>,
    pub max_passes: Option<u32>,
    pub ending: Ending,
}

impl Search<'_, '_> {
    /// Fails only if it is cancelled. The rows are a data set of the right size at every moment.
    pub fn run(&mut self, start: Start, work: &Workspace) -> Result<()> {
        let (step, blur) = match start {
            Start::Rounded { error } => (1, error.min(BLUR)),
            Start::Random => (self.find_step(work)?, BLUR),
        };
        let stages = stages(step, blur, self.walk.misfit.least_noise());
        let count = stages.clone().count();
        for (number, stage) in stages.enumerate() {
            let left = count - number;
            let rules = self.begin(stage, left);
            let limit = self.max_passes.map(|most| (most - self.ending.passes).div_ceil(left as u32));
            let progress = |part: f64| libm::pow((number as f64 + part) / count as f64, 3.0);
            let is_settled = self.settle(&rules, left <= LAST_HEATS.len(), limit, &progress, work)?;
            self.ending.is_cut_short |= !is_settled && (limit.is_some() || left == 1);
        }
        Ok(())
    }

    /// Readies the rows and the weights for the first of the stages that are `left`.
    fn begin(&mut self, Stage { step, blur, heat }: Stage, left: usize) -> Rules {
        let rows = &mut *self.walk.rows;
        let affordable = (PASS_WORK / self.extent.cost) as usize;
        let enough = self.extent.coordinates.saturating_mul(ROWS_PER_ANSWER).min(affordable).max(FEW_ROWS);
        // Unless every record can have a row, half of the room is kept for the rows that later stages split.
        let records = rows.records();
        let room = if records <= rows.room() as u64 { rows.room() } else { rows.room() / 2 };
        if records.div_ceil(step.into()) <= enough.min(room) as u64 {
            rows.halve_down_to(step);
        }
        self.walk.misfit.blur(blur);
        Rules { step, heat, most_rows: rows.len() + ((rows.room() - rows.len()) / left).min(enough / 4) }
    }

    /// The first step: about what each of the first rows holds.
    fn find_step(&mut self, work: &Workspace) -> Result<u32> {
        if self.spare.is_some() {
            self.walk.misfit.blur(BLUR);
            for _ in 0..4 {
                self.pass(&Rules { step: u32::MAX, heat: 0.0, most_rows: 0 }, 0.0, work)?;
            }
        }
        let rows = &self.walk.rows;
        Ok((rows.records().div_ceil(rows.len().max(1) as u64) as u32).next_power_of_two())
    }

    /// Makes passes until the misfit settles, and returns whether it did.
    fn settle(
        &mut self,
        rules: &Rules,
        is_patient: bool,
        limit: Option<u32>,
        progress: &dyn Fn(f64) -> f64,
        work: &Workspace,
    ) -> Result<bool> {
        let noise = 0.5 * self.extent.coordinates as f64;
        let pass_work = self.walk.rows.len().max(1) as f64 * self.extent.cost.max(1.0);
        // Heat can first raise the misfit, which says nothing of whether it has settled.
        let least: u32 = if rules.heat > 0.0 { 4 } else { 1 };
        let limit = limit.unwrap_or(((STAGE_WORK / pass_work) as u32).max(least));
        let bins = self.walk.grid.bins.iter().map(|&bins| f64::from(bins)).sum::<f64>();
        let patience = if is_patient { (PATIENT_WORK / pass_work).min(PATIENT_PASSES * bins) } else { 0.0 };
        let expected = self.walk.misfit.expected();
        let mut misfit = self.walk.misfit.value();
        let mut gain = 0.0;
        for pass in 1..=limit {
            gain += self.pass(rules, progress(1.0 - 4.0 / (3.0 + f64::from(pass))), work)?;
            self.ending.passes = self.ending.passes.saturating_add(1);
            if !pass.is_power_of_two() {
                continue;
            }
            misfit -= gain;
            let is_far = misfit > PLAUSIBLE * noise;
            let is_gaining =
                gain > TOLERANCE * noise + if is_far { RELATIVE_TOLERANCE * misfit } else { 0.0 };
            let is_waiting = misfit > PLAUSIBLE * expected && f64::from(pass) < patience;
            if pass >= least && !is_gaining && !is_waiting {
                return Ok(true);
            }
            gain = 0.0;
        }
        Ok(false)
    }

    /// Returns the fall in the misfit. It goes axis by axis, so that few tables are in use at a time.
    fn pass(&mut self, rules: &Rules, progress: f64, work: &Workspace) -> Result<f64> {
        let rows = self.walk.rows.len();
        let between_reports = ((REPORT_WORK / self.extent.cost) as usize).max(1);
        let mut gain = 0.0;
        work.report(STAGE, progress)?;
        if let Some(spare) = &mut self.spare {
            gain += (0..rows).map(|row| self.walk.resize(row, spare)).sum::<f64>();
        }
        let mut tried = 0;
        for axis in (0..self.walk.grid.bins.len()).filter(|&axis| self.walk.grid.bins[axis] > 1) {
            for row in 0..rows {
                gain += self.walk.try_change(row, axis, rules);
                tried += 1;
                if tried == between_reports.saturating_mul(self.walk.grid.bins.len()) {
                    work.report(STAGE, progress)?;
                    tried = 0;
                }
            }
        }
        Ok(gain)
    }
}
