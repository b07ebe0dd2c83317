//! Sums measurements in constant memory, and turns the sum into answers.

use super::fit::{Fit, Projection, project, project_size};
use super::intervals::reach;
use super::linear::{unbiased, unbiased_size};
use crate::error::{Error, Result, Status, ensure};
use crate::linalg::{Backend, Size, Workspace, layout};
use crate::plan::{Accuracy, Deviations, Plan, block_variance};
use crate::privacy::account::budget::{Guarantee, Neighbours};
use crate::privacy::account::calibration::Scale;
use crate::privacy::linear::measurement::Measurement;
use crate::privacy::linear::sensitivity::Sensitivity;
use crate::wire::load;

/// The choices of an estimate. None of them costs any privacy.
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
}

impl<'o> Answers<'o> {
    /// Asks for the answers alone. Set the other fields to ask for more.
    pub fn new(answers: &'o mut [f64]) -> Self {
        Self { answers, ..Self::default() }
    }
}

/// What goes with the answers.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Report {
    /// The weakest of the measurements' guarantees. It holds for a person whose records are in only one of them.
    pub guarantee: Guarantee,
    /// The error of the unbiased answers.
    pub accuracy: Accuracy,
    /// How the projection ended. If there was one, the answers are biased.
    pub fit: Option<Fit>,
}

/// The sum of any number of measurements of one plan, such as from a fleet of devices.
pub struct Estimator<'a> {
    pub(super) plan: Plan<'a>,
    /// Laid out like a measurement: each block's variance, then its rows divided by its gain.
    pub(super) values: &'a mut [f64],
    pub(super) guarantee: Option<Guarantee>,
    pub(super) measurements: u64,
    /// Each packed measurement is calibrated anew, and this is the slow part. Most plans for devices have one block.
    pub(super) first_sensitivity: Option<(Neighbours, Sensitivity)>,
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
}

fn estimating_size(plan: &Plan, options: &EstimateOptions, backend: Backend) -> Result<Size> {
    plan.strategy.check_answerable()?;
    let projecting = if options.projection == Projection::None {
        Size::ZERO
    } else {
        project_size(plan, options, backend)?
    };
    Ok(unbiased_size(plan).or(Deviations::size(plan)).or(projecting))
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
            first_sensitivity: None,
        })
    }

    /// Adds a measurement's values and variances. Adding one twice counts its records twice: check the tags.
    pub fn add(&mut self, measurement: &Measurement) -> Result<()> {
        let strategy = &self.plan.strategy;
        let added = measurement.guarantee_with(strategy)?;
        let guarantee = self.guarantee.map_or(Ok(added), |sum| sum.weakest(added))?;
        for block in strategy.blocks() {
            let block = block?;
            let scale = Scale::from_word(measurement.words[block.first_word]);
            let rows = block.first_word + 1..;
            self.values[block.first_word] += block_variance(block.noise, scale);
            let words = &measurement.words[rows.clone()][..block.rows];
            self.values[rows]
                .iter_mut()
                .zip(words)
                .for_each(|(value, word)| *value += load(word) as f64 / scale.gain as f64);
        }
        (self.guarantee, self.measurements) = (Some(guarantee), self.measurements + 1);
        Ok(())
    }

    /// The plan whose measurements it sums.
    pub fn plan(&self) -> &Plan<'a> {
        &self.plan
    }

    pub(super) fn deviations<'w>(&self, work: &mut Workspace<'w>) -> Result<Deviations<'w, 'a>> {
        Deviations::new(&self.plan, |_, block| self.values[block.first_word], work)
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

        unbiased(plan, self.values, out.answers, work)?;
        let mut accuracy = self.write_error_bars(options, out, &mut work.scope())?;
        if self.measurements == 1 {
            accuracy.lower_bound =
                plan.lower_bound(guarantee.loss, guarantee.neighbours, guarantee.contributions);
        }
        let fit = if options.projection == Projection::None {
            None
        } else {
            Some(project(self, options, out, &mut work.scope())?)
        };
        Ok(Report { guarantee, accuracy, fit })
    }

    /// How many standard errors an interval reaches on either side of an unbiased answer.
    pub(super) fn reach(&self, options: &EstimateOptions) -> f64 {
        reach(
            self.plan.strategy.totals.gaussian,
            if options.simultaneous { self.plan.workload.queries() } else { 1 },
        )
    }

    fn write_error_bars(
        &self,
        options: &EstimateOptions,
        out: &mut Answers,
        work: &mut Workspace,
    ) -> Result<Accuracy> {
        let deviations = self.deviations(work)?;
        let mut first = 0;
        if !(out.std_errors.is_empty() && out.lower.is_empty() && out.upper.is_empty()) {
            let reach = self.reach(options);
            for (index, term) in self.plan.workload.terms().enumerate() {
                let route = self.plan.recipe.route(index)?;
                for (query, deviation) in (first..).zip(deviations.of_queries(&term, &route)) {
                    let answer = out.answers[query];
                    let margin = reach * deviation;
                    for (list, value) in [
                        (&mut out.std_errors, deviation),
                        (&mut out.lower, answer - margin),
                        (&mut out.upper, answer + margin),
                    ] {
                        if let Some(slot) = list.get_mut(query) {
                            *slot = value;
                        }
                    }
                }
                first += term.queries;
            }
        }
        deviations.accuracy(&self.plan)
    }
}
