//! A stream's trials. Each takes every step, with the test data as that step's records, and estimates at a sample of them.

use super::errors::{Average, Errors};
use super::{Run, Simulation};
use crate::error::{Error, Result, Status, ensure};
use crate::estimate::EstimateOptions;
use crate::linalg::{Size, Workspace, layout};
use crate::plan::Plan;
use crate::privacy::account::budget::{Budget, Contributions};
use crate::privacy::account::composition::People;
use crate::privacy::linear::tally::{SavedTally, Tally};
use crate::privacy::stream::state::Stream;
use crate::privacy::stream::timeline::Timeline;

/// A trial estimates at one random step in each of this many stretches, so its sum over the steps is unbiased.
const STRETCHES: u32 = 64;

const STEPS_BETWEEN_REPORTS: u32 = 64;

/// The error at one step of a stream, summed over the queries.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct SimulatedStep {
    /// Its number, from 1.
    pub step: u32,
    /// The stated variance of the unbiased answers.
    pub total_variance: f64,
    /// The mean of the squared errors.
    pub mean_total_squared_error: f64,
    /// The standard error of that mean.
    pub standard_error: f64,
}

layout! {
    /// The buffers that a caller would give, and a saved state from before the first step.
    struct Buffers(plan: &Plan, state_size: u64) {
        started: Bytes(state_size),
        state: Bytes(state_size),
        tally: Bytes(plan.strategy.tally_size() as u64),
        output: Bytes(plan.strategy.measurement_size() as u64),
        scratch: Bytes(plan.strategy.step_scratch_size() as u64),
    }
}

pub(super) fn size(plan: &Plan, options: &EstimateOptions, estimating: Size) -> Result<Size> {
    let has_total = "a public total is of one release: simulate a stream without it";
    ensure(options.total.is_none(), Error::new(Status::Unsupported, has_total))?;
    let buffers = Buffers::size(plan, plan.strategy.stream_size()? as u64);
    Ok(buffers.and(estimating.or(Size::of_bytes(plan.accuracy_size()))))
}

pub(super) fn run(mut run: Run, timeline: &Timeline, work: &mut Workspace) -> Result<Simulation> {
    let plan = run.plan;
    let strategy = plan.strategy();
    let options = run.options;
    let contributions =
        SavedTally::read(strategy, run.test_tally)?.contributions.with_min_gap(options.min_gap);
    let state_size = strategy.stream_size()?;
    let Buffers { started, state, tally, output, scratch } = Buffers::take(plan, state_size as u64, work)?;
    let [started, state] = [started, state].map(|padded| &mut padded[..state_size]);
    // Starting takes time for each step, so it is done once.
    let budget = Budget::new(run.loss)?;
    started.copy_from_slice(Stream::start(strategy, budget, &run.measuring(), contributions, state)?.save()?);

    let steps = timeline.steps();
    let mut shown = [steps.isqrt(), steps.div_ceil(2), steps].map(Watched::at);
    let mut report = None;
    for trial in 0..options.trials {
        state.copy_from_slice(started);
        let mut stream = Stream::resume(strategy, state)?;
        let mut whole = Errors::default();
        for stretch in stretches(steps) {
            let length = stretch.end - stretch.start;
            let sampled = stretch.start + run.entropy.below(length);
            for step in stretch {
                if step % STEPS_BETWEEN_REPORTS == 1 {
                    let done = f64::from(trial) + f64::from(step - 1) / f64::from(steps);
                    work.report("simulating", done / f64::from(options.trials))?;
                }
                // Merged, it claims no enforcing, which a stream with a gap would refuse.
                let mut counts = Tally::new(strategy, Contributions::ONE_RECORD, tally)?;
                counts.merge(run.test_tally, People::Disjoint)?;
                stream.step(&mut counts, &mut run.entropy, scratch)?;
                if step != sampled && shown.iter().all(|watched| watched.step != step) {
                    continue;
                }
                let times = step.min(timeline.window().unwrap_or(steps));
                let max_records = options.estimate.max_records.map(|each| each.saturating_mul(times.into()));
                let estimating = EstimateOptions { max_records, ..options.estimate };
                let stated = run.comparison.estimate(plan, stream.output(&[], output)?, &estimating, work)?;
                let errors = run.comparison.errors(times.into());
                for watched in shown.iter_mut().filter(|watched| watched.step == step) {
                    watched.stated = stated.accuracy.total_variance;
                    watched.squared.add(errors.squared);
                }
                if step == sampled {
                    let share = f64::from(length) / f64::from(steps);
                    whole.add(errors, share);
                    run.comparison.add_bias(times.into(), share, run.bias);
                }
                report = Some(stated);
            }
        }
        run.trials.add(Errors { squared: whole.squared * f64::from(steps), ..whole });
    }
    if let Some(report) = &mut report {
        report.accuracy = plan.accuracy(run.loss, options.neighbours, contributions, work)?;
    }
    Ok(Simulation { steps: Some(shown.map(Watched::finish)), ..run.finish(report) })
}

/// All the steps, from 1, in nearly equal parts.
fn stretches(steps: u32) -> impl Iterator<Item = core::ops::Range<u32>> {
    let count = steps.min(STRETCHES);
    let start = move |index: u32| 1 + (u64::from(steps) * u64::from(index) / u64::from(count)) as u32;
    (0..count).map(move |index| start(index)..start(index + 1))
}

/// A step at which every trial estimates.
struct Watched {
    step: u32,
    stated: f64,
    squared: Average,
}

impl Watched {
    fn at(step: u32) -> Self {
        Self { step, stated: 0.0, squared: Average::default() }
    }

    fn finish(self) -> SimulatedStep {
        SimulatedStep {
            step: self.step,
            total_variance: self.stated,
            mean_total_squared_error: self.squared.mean,
            standard_error: self.squared.standard_error(),
        }
    }
}
