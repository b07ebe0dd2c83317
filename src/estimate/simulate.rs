//! Measures real error on test data, through the real code path. Not private: it compares with the true answers.

use core::convert::Infallible;

use rand_core::{SeedableRng, TryCryptoRng, TryRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::linear::answers_size;
use super::{Answers, EstimateOptions, Estimator, Report};
use crate::error::{DAMAGED, Error, Result, Status, ensure};
use crate::linalg::{Backend, Size, Workspace, layout, scale};
use crate::plan::Plan;
use crate::privacy::account::budget::{Budget, Neighbours, PrivacyLoss};
use crate::privacy::linear::measure::MeasureOptions;
use crate::privacy::linear::measurement::Measurement;
use crate::privacy::linear::tally::{SavedTally, Tally};
use crate::wire::load;
use crate::workload::{Counts, Over, is_subset, sum_out};

/// The choices of a simulation.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct SimulateOptions {
    /// How many releases to make.
    pub trials: u32,
    /// The same seed gives the same results.
    pub seed: u64,
    /// Which neighbours the noise is sized for.
    pub neighbours: Neighbours,
    /// Permits samplers whose guarantee is only tested.
    pub allow_unproven: bool,
    /// How each release is estimated.
    pub estimate: EstimateOptions,
}

impl SimulateOptions {
    /// Unbiased answers, under add/remove neighbours.
    pub fn new(trials: u32, seed: u64) -> Self {
        Self {
            trials,
            seed,
            neighbours: Neighbours::AddRemove,
            allow_unproven: false,
            estimate: EstimateOptions::default(),
        }
    }
}

/// The errors seen over all trials.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Simulation {
    /// The mean of the squared errors summed over the queries.
    pub mean_total_squared_error: f64,
    /// The standard error of that mean.
    pub standard_error: f64,
    /// The mean of the largest absolute error.
    pub mean_max_error: f64,
    /// The fraction of all intervals that held their true answer.
    pub coverage: f64,
    /// The fraction of trials in which every interval did.
    pub joint_coverage: f64,
    /// That of the last trial. Its guarantee and accuracy are those of every trial.
    pub report: Option<Report>,
}

/// Seeds each trial. It claims to be cryptographic only here, where nothing is private.
struct TestEntropy(Xoshiro256PlusPlus);

impl TryRng for TestEntropy {
    type Error = Infallible;

    fn try_next_u32(&mut self) -> core::result::Result<u32, Infallible> {
        self.0.try_next_u32()
    }

    fn try_next_u64(&mut self) -> core::result::Result<u64, Infallible> {
        self.0.try_next_u64()
    }

    fn try_fill_bytes(&mut self, bytes: &mut [u8]) -> core::result::Result<(), Infallible> {
        self.0.try_fill_bytes(bytes)
    }
}

impl TryCryptoRng for TestEntropy {}

layout! {
    struct Lists(queries: usize) {
        truth: [f64; queries],
        answers: [f64; queries],
        lower: [f64; queries],
        upper: [f64; queries],
    }
}

layout! {
    /// The buffers that a caller would give for one release.
    struct Trial(plan: &Plan) {
        tally: Bytes(plan.strategy.tally_size() as u64),
        measurement: Bytes(plan.strategy.measurement_size() as u64),
        scratch: Bytes(plan.strategy.measure_unproven_scratch_size()),
        sum: Bytes(plan.estimator_size()),
    }
}

/// The bytes of [`Workspace`] that [`simulate`] needs.
pub fn simulate_size(plan: &Plan, options: &SimulateOptions, backend: Backend) -> Result<u64> {
    simulating_size(plan, options, backend).map(Size::for_caller)
}

fn simulating_size(plan: &Plan, options: &SimulateOptions, backend: Backend) -> Result<Size> {
    // The estimate is called as any caller would, so it asks for a caller's size.
    let trial = Trial::size(plan).and(Size::of_bytes(plan.estimate_size(&options.estimate, backend)?));
    let truth = Counts::size(plan.strategy.totals.counts).and(answers_size(plan));
    Ok(Lists::size(plan.workload.queries()).and(truth.or(trial)))
}

/// Releases a saved tally of **test data** again and again, and compares with its true answers.
///
/// `bias` gets each query's mean error; it may be empty.
pub fn simulate(
    plan: &Plan,
    test_tally: &[u8],
    loss: PrivacyLoss,
    options: &SimulateOptions,
    bias: &mut [f64],
    work: &mut Workspace,
) -> Result<Simulation> {
    let strategy = plan.strategy();
    let queries = plan.workload.queries();
    let invalid = |message| Error::new(Status::InvalidArgument, message);
    ensure(options.trials > 0, invalid("a simulation needs at least one trial"))?;
    ensure(
        [0, queries].contains(&bias.len()),
        invalid("the list of biases needs one entry for every query"),
    )?;
    let size = simulating_size(plan, options, work.backend())?;
    work.require(size.for_caller())?;
    let mut work = work.scope_within(|_| size);
    let Lists { truth, answers, lower, upper } = Lists::take(queries, &mut work)?;
    true_answers(plan, test_tally, truth, &mut work.scope())?;

    let Trial { tally, measurement, scratch, sum } = Trial::take(plan, &mut work)?;
    let mut entropy = TestEntropy(Xoshiro256PlusPlus::seed_from_u64(options.seed));
    let measuring = MeasureOptions { neighbours: options.neighbours, ..MeasureOptions::default() };
    let mut seen = Simulation::default();
    let mut spread = 0.0;
    bias.fill(0.0);
    for trial in 0..options.trials {
        work.report("simulating", f64::from(trial) / f64::from(options.trials))?;
        let mut tally = Tally::open(strategy, test_tally, tally)?;
        let budget = Budget::new(loss)?;
        let measured = if options.allow_unproven {
            tally.measure_unproven(budget, &measuring, &mut entropy, scratch, measurement)
        } else {
            tally.measure(budget, &measuring, &mut entropy, scratch, measurement)
        };
        let mut estimator = Estimator::new(plan, sum)?;
        estimator.add(&Measurement::open(measured?)?)?;
        let mut out = Answers { lower, upper, ..Answers::new(answers) };
        seen.report = Some(estimator.estimate(&options.estimate, &mut out, &mut work.scope().silent())?);

        let errors = answers.iter().zip(&*truth).map(|(answer, truth)| answer - truth);
        bias.iter_mut().zip(errors.clone()).for_each(|(sum, error)| *sum += error);
        seen.mean_max_error += errors.clone().fold(0.0f64, |most, error| most.max(error.abs()));
        // A total leaves some intervals with no width, and those miss by rounding alone.
        let is_covered = |&query: &usize| {
            let rounding = if lower[query] == upper[query] { 1e-9 * truth[query].abs() } else { 0.0 };
            (lower[query] - rounding..=upper[query] + rounding).contains(&truth[query])
        };
        let covered = (0..queries).filter(is_covered).count();
        seen.coverage += covered as f64 / queries as f64;
        seen.joint_coverage += f64::from(covered == queries);
        // Welford's running mean and sum of squared deviations.
        let surprise = errors.map(|error| error * error).sum::<f64>() - seen.mean_total_squared_error;
        seen.mean_total_squared_error += surprise / f64::from(trial + 1);
        spread = libm::hypot(spread, surprise * libm::sqrt(f64::from(trial) / f64::from(trial + 1)));
    }
    let trials = f64::from(options.trials);
    scale(bias, 1.0 / trials);
    Ok(Simulation {
        standard_error: spread / libm::sqrt(trials * (trials - 1.0).max(1.0)),
        mean_max_error: seen.mean_max_error / trials,
        coverage: seen.coverage / trials,
        joint_coverage: seen.joint_coverage / trials,
        ..seen
    })
}

/// Straight from the counts and the queries, with no part for the strategy, so that any bias in it shows.
fn true_answers(plan: &Plan, test_tally: &[u8], mut truth: &mut [f64], work: &mut Workspace) -> Result<()> {
    let strategy = plan.strategy();
    let sizes = plan.strategy.sizes;
    let Counts { counts } = Counts::take(strategy.totals.counts, work)?;
    counts
        .iter_mut()
        .zip(SavedTally::read(strategy, test_tally)?.counts)
        .for_each(|(count, word)| *count = load(word) as f64);
    for (index, term) in plan.workload.terms().enumerate() {
        // Axes of one cell make no difference to a table, and the strategy may leave them out.
        let needed = term.axes.iter().filter(|&axis| sizes.get(axis) != Ok(1));
        let components =
            plan.recipe.route(index)?.links().filter_map(|link| plan.recipe.component(link.component).ok());
        let mut tables = components
            .flat_map(|c| c.sources())
            .filter_map(|(id, _)| strategy.table(strategy.block(id).ok()?.table).ok());
        let table = tables.find(|table| is_subset(needed.clone(), table.axes.iter())).ok_or(DAMAGED)?;
        let mut work = work.scope();
        let own = Counts::take(term.cells(), &mut work)?.counts;
        sum_out(
            sizes,
            Over(&counts[table.first_count..][..table.cells], table.axes.iter()),
            Over(own, needed),
            1.0,
        );
        term.apply(own, truth.split_off_mut(..term.queries).unwrap_or_default(), &mut work)?;
    }
    Ok(())
}
