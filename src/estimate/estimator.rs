//! Sums measurements in constant memory, and turns the sum into answers.

use super::fit::{Fit, Projection, exceeds, project, project_size, whole};
use super::intervals::reach;
use super::linear::{unbiased, unbiased_size};
use super::scales::Scales;
use super::total::{self, PublicTotal, condition, condition_size};
use crate::error::{Error, Result, Status, ensure};
use crate::linalg::{Backend, Size, Workspace, layout};
use crate::plan::{Accuracy, Deviations, Plan, block_variance};
use crate::privacy::account::budget::Guarantee;
use crate::privacy::account::calibration::Scale;
use crate::privacy::linear::measurement::Measurement;
use crate::wire::load;
use crate::workload::Counts;

/// The choices of an estimate. None of them spends any budget.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct EstimateOptions {
    /// How the unbiased answers are fitted.
    pub projection: Projection,
    /// A public bound on the number of records. A wrong one costs only accuracy.
    pub max_records: Option<u64>,
    /// The most iterations of a projection; `None` for a limit that suits its size.
    pub max_iterations: Option<u32>,
    /// Widens the intervals so that with 95% probability all of them cover their true answers.
    pub simultaneous: bool,
    /// The exact number of records, if that is public already. The answers match it, and [`Report::guarantee`] is the
    /// weaker one that holds beside it. It takes the place of `max_records`.
    pub total: Option<u64>,
    /// Lets a projection take more scratch: to find [`Fit::moved`], and to fit many small tables on many cells far faster.
    /// Without it, buffers that were sized for an earlier release are enough. [`Projection::Whole`] and the types that own
    /// their memory always have it.
    pub roomy: bool,
}

impl EstimateOptions {
    pub(super) fn is_roomy(&self) -> bool {
        self.roomy || self.projection == Projection::Whole
    }
}

/// Where the results go. Each has one entry for every query, or is empty if it is not wanted.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Answers<'o> {
    /// The answers; never empty.
    pub answers: &'o mut [f64],
    /// The standard errors of the unbiased answers, before any projection.
    pub std_errors: &'o mut [f64],
    /// The lower ends of the 95% intervals.
    pub lower: &'o mut [f64],
    /// Their upper ends.
    pub upper: &'o mut [f64],
    /// The histogram that a projection fitted: one entry for every cell, and not for every query.
    pub histogram: &'o mut [f64],
    /// The data set of [`Projection::Whole`], in [`Plan::records_length`] entries. Each row is a bin for every axis, and
    /// then how many records have those bins. The first [`Fit::rows`] are written: distinct, and in increasing order.
    pub records: &'o mut [u32],
}

impl<'o> Answers<'o> {
    /// Asks for the answers alone. Set the other fields to ask for more.
    pub fn new(answers: &'o mut [f64]) -> Self {
        Self { answers, ..Self::default() }
    }

    /// Gives an answer its standard error, and an interval that reaches so many of them either way.
    fn set_error(&mut self, query: usize, deviation: f64, reach: f64) {
        let answer = self.answers[query];
        let margin = reach * deviation;
        for (list, value) in [
            (&mut self.std_errors, deviation),
            (&mut self.lower, answer - margin),
            (&mut self.upper, answer + margin),
        ] {
            if let Some(slot) = list.get_mut(query) {
                *slot = value;
            }
        }
    }
}

/// What goes with the answers.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Report {
    /// The weakest of the measurements' guarantees. It holds for a person whose records are in only one of them.
    ///
    /// With a total, it is what holds for replacing records by as many others. No other change is hidden.
    pub guarantee: Guarantee,
    /// The error of the unbiased answers.
    pub accuracy: Accuracy,
    /// How the projection ended. If there was one, the answers are biased.
    pub fit: Option<Fit>,
    /// What was spent, and how the measurements compare with [`EstimateOptions::total`], if there is one.
    pub total: Option<PublicTotal>,
}

/// The sum of any number of measurements of one plan, such as from a fleet of devices.
pub struct Estimator<'a> {
    pub(super) plan: Plan<'a>,
    /// Laid out like a measurement: each block's variance, then its rows divided by its gain.
    pub(super) values: &'a mut [f64],
    pub(super) guarantee: Option<Guarantee>,
    pub(super) measurements: u64,
    /// For a stream, the step that they are all of.
    step: Option<u32>,
    /// It takes longer to find than a small report takes to add, and a fleet's reports share it.
    latest_growth: Option<(u32, f64)>,
    /// So do these, for the reports that are packed or screened.
    pub(super) latest_scales: Option<(Guarantee, Scales)>,
}

layout! {
    struct Sum(plan: &Plan) {
        values: [f64; plan.strategy.totals.words],
    }
}

impl Plan<'_> {
    /// The bytes that an [`Estimator`] needs.
    pub fn estimator_size(&self) -> u64 {
        Sum::size(self).for_caller()
    }

    /// The bytes of [`Workspace`] that [`Estimator::estimate`] needs. Fails if these options cannot work with this
    /// plan, so ask before spending a budget.
    pub fn estimate_size(&self, options: &EstimateOptions, backend: Backend) -> Result<u64> {
        estimating_size(self, options, backend).map(Size::for_caller)
    }

    /// The entries that [`Answers::records`] needs. It follows the answers and any total or bound, and never the cells.
    pub fn records_length(&self, options: &EstimateOptions) -> Result<usize> {
        let no_records = "only the projection `whole` gives records: choose it";
        ensure(options.projection == Projection::Whole, Error::new(Status::InvalidArgument, no_records))?;
        whole::records_length(&self.workload, options)
    }
}

fn estimating_size(plan: &Plan, options: &EstimateOptions, backend: Backend) -> Result<Size> {
    plan.strategy.check_answerable()?;
    options.total.map_or(Ok(()), |total| total::check(plan, total, options.max_records))?;
    let projecting = if options.projection == Projection::None {
        Size::ZERO
    } else {
        project_size(plan, options, backend)?
    };
    let steps = unbiased_size(plan).or(Deviations::size(plan)).or(projecting);
    Ok(match options.total {
        Some(_) => Counts::size(plan.workload.queries()).and(steps.or(condition_size(plan))),
        None => steps,
    })
}

impl<'a> Estimator<'a> {
    /// A sum of no measurements yet.
    pub fn new(plan: &Plan<'a>, buffer: &'a mut [u8]) -> Result<Self> {
        let mut memory = Workspace::new(buffer);
        memory.require(plan.estimator_size())?;
        Ok(Self {
            plan: *plan,
            values: Sum::take(plan, &mut memory)?.values,
            guarantee: None,
            measurements: 0,
            step: None,
            latest_growth: None,
            latest_scales: None,
        })
    }

    /// Adds a measurement's values and variances. Adding one twice counts its records twice: check the tags.
    pub fn add(&mut self, measurement: &Measurement) -> Result<()> {
        let added = self.guarantee_of(measurement)?;
        let guarantee = self.guarantee.map_or(Ok(added), |sum| sum.weakest(added))?;
        // Two steps of one stream share noise, so their variances would not add.
        let other_step = "these measurements are of different steps: estimate each step by itself";
        ensure(
            self.measurements == 0 || self.step == measurement.step(),
            Error::new(Status::Mismatch, other_step),
        )?;
        let growth = self.growth_at(measurement.step())?;
        self.step = measurement.step();
        for block in self.plan.strategy.blocks() {
            let block = block?;
            let scale = Scale::from_word(measurement.words[block.first_word]);
            let rows = block.first_word + 1..;
            self.values[block.first_word] += block_variance(block.noise, scale) * growth;
            let words = &measurement.words[rows.clone()][..block.rows];
            self.values[rows]
                .iter_mut()
                .zip(words)
                .for_each(|(value, word)| *value += load(word) as f64 / scale.gain as f64);
        }
        (self.guarantee, self.measurements) = (Some(guarantee), self.measurements + 1);
        Ok(())
    }

    /// What a measurement promises, if it is of this plan and stands by itself.
    pub(super) fn guarantee_of(&self, measurement: &Measurement) -> Result<Guarantee> {
        let guarantee = measurement.guarantee_with(&self.plan.strategy)?;
        let is_half = "this is one server's half, which alone is only noise: give the other server's too";
        ensure(measurement.half().is_none(), Error::new(Status::Mismatch, is_half)).map(|()| guarantee)
    }

    /// The variance at a stream's step over that at its first; 1 for a single release.
    pub(super) fn growth_at(&mut self, step: Option<u32>) -> Result<f64> {
        let Some((timeline, step)) = self.plan.strategy.timeline()?.zip(step) else { return Ok(1.0) };
        let known = self.latest_growth.filter(|&(found_for, _)| found_for == step);
        Ok(self.latest_growth.insert(known.unwrap_or_else(|| (step, timeline.variance_at(step)))).1)
    }

    /// The plan whose measurements it sums.
    pub fn plan(&self) -> &Plan<'a> {
        &self.plan
    }

    pub(super) fn deviations<'w>(&self, work: &mut Workspace<'w>) -> Result<Deviations<'w, 'a>> {
        Deviations::of_answers(&self.plan, |_, block| self.values[block.first_word], work)
    }

    /// Writes the answers. It can be called any number of times, with any options.
    pub fn estimate(
        &self,
        options: &EstimateOptions,
        out: &mut Answers,
        work: &mut Workspace,
    ) -> Result<Report> {
        let plan = &self.plan;
        let queries = self.plan.workload.queries();
        let invalid = |message| Error::new(Status::InvalidArgument, message);
        let guarantee =
            self.guarantee.ok_or(invalid("there is nothing to estimate from: add a measurement first"))?;
        let size = estimating_size(plan, options, work.backend())?;
        work.require(size.for_caller())?;
        let work = &mut work.scope_within(|_| size);
        let optional =
            [&out.std_errors, &out.lower, &out.upper].iter().all(|list| [0, queries].contains(&list.len()));
        ensure(
            out.answers.len() == queries && optional,
            invalid("each list of results needs one entry for every query"),
        )?;
        let fitted =
            options.projection != Projection::None && out.histogram.len() as f64 == plan.workload.cells();
        ensure(
            out.histogram.is_empty() || fitted,
            invalid("a histogram needs a projection, and one entry for every cell"),
        )?;
        ensure(
            out.records.is_empty() || out.records.len() >= plan.records_length(options)?,
            Error::new(
                Status::BufferTooSmall,
                "the list of records is too short: ask the plan for its length",
            ),
        )?;

        unbiased(plan, self.values, out.answers, work)?;
        match options.total {
            Some(total) => self.finish_with_total(total, guarantee, options, out, work),
            None => self.finish(guarantee, options, out, work),
        }
    }

    /// The steps after the unbiased answers.
    fn finish(
        &self,
        guarantee: Guarantee,
        options: &EstimateOptions,
        out: &mut Answers,
        work: &mut Workspace,
    ) -> Result<Report> {
        let plan = &self.plan;
        let mut accuracy = {
            let mut work = work.scope();
            let deviations = self.deviations(&mut work)?;
            if !(out.std_errors.is_empty() && out.lower.is_empty() && out.upper.is_empty()) {
                let reach = self.reach(options);
                self.each_deviation(&deviations, |query, deviation| out.set_error(query, deviation, reach))?;
            }
            deviations.accuracy(plan)?
        };
        if self.measurements == 1 {
            accuracy.lower_bound =
                plan.lower_bound(guarantee.loss, guarantee.neighbours, guarantee.contributions);
        }
        let fit = project(self, options, false, out, &mut work.scope())?;
        Ok(Report { guarantee, accuracy, fit, total: None })
    }

    /// The same, with a public total.
    fn finish_with_total(
        &self,
        total: u64,
        spent: Guarantee,
        options: &EstimateOptions,
        out: &mut Answers,
        work: &mut Workspace,
    ) -> Result<Report> {
        let plan = &self.plan;
        let records = total as f64;
        let deviations = Counts::take(out.answers.len(), work)?.counts;
        self.each_deviation(&self.deviations(&mut work.scope())?, |query, deviation| {
            deviations[query] = deviation
        })?;
        let noisy = condition(plan, self.values, records, out.answers, deviations, work)?;
        let mut compared = PublicTotal::new(plan, total, noisy, spent);
        if compared.noisy.is_none() {
            compared.looks_wrong = exceeds(self, out.answers, records, work)?;
        }
        total::snap(records, deviations, out.answers);
        let reach = self.reach(options);
        deviations.iter().enumerate().for_each(|(query, &deviation)| out.set_error(query, deviation, reach));
        let mut fit = project(self, options, compared.looks_wrong, out, &mut work.scope())?;
        // The total was the fit's bound.
        compared.looks_wrong |= fit.as_mut().is_some_and(|fit| core::mem::take(&mut fit.bound_looks_small));
        for list in [&mut out.answers, &mut out.lower, &mut out.upper] {
            total::snap(records, deviations, list);
        }
        Ok(Report {
            guarantee: spent.given_total(plan.strategy.totals.gaussian),
            accuracy: total::accuracy(plan, deviations),
            fit,
            total: Some(compared),
        })
    }

    /// How many standard errors an interval reaches on either side of an unbiased answer.
    pub(super) fn reach(&self, options: &EstimateOptions) -> f64 {
        reach(
            self.plan.strategy.totals.gaussian,
            if options.simultaneous { self.plan.workload.queries() } else { 1 },
        )
    }

    /// Calls `visit(query, standard deviation)` for every query, in order.
    fn each_deviation(
        &self,
        deviations: &Deviations<'_, 'a>,
        mut visit: impl FnMut(usize, f64),
    ) -> Result<()> {
        let mut first = 0;
        for (index, term) in self.plan.workload.terms().enumerate() {
            let route = self.plan.recipe.route(index)?;
            (first..)
                .zip(deviations.of_queries(&term, &route))
                .for_each(|(query, deviation)| visit(query, deviation));
            first += term.queries;
        }
        Ok(())
    }
}
