//! Measures real error on test data, through the real code path. Not private: it compares with the true answers.

mod errors;
mod stream;

use core::convert::Infallible;

use rand_core::{Rng, SeedableRng, TryCryptoRng, TryRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::linear::answers_size;
use super::{EstimateOptions, Report};
use crate::error::{DAMAGED, Error, Result, Status, ensure};
use crate::linalg::{Backend, Size, Workspace, layout, scale};
use crate::plan::Plan;
use crate::privacy::account::budget::{Budget, Neighbours, PrivacyLoss};
use crate::privacy::linear::measure::MeasureOptions;
use crate::privacy::linear::tally::{SavedTally, Tally};
use crate::wire::load;
use crate::workload::{Counts, Over, is_subset, sum_out};
use errors::{Comparison, Trials};
pub use stream::SimulatedStep;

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
    /// For a stream: see [`Contributions::with_min_gap`](crate::Contributions::with_min_gap). The limit is the tally's.
    pub min_gap: u32,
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
            min_gap: 0,
            estimate: EstimateOptions::default(),
        }
    }
}

/// The errors seen over all trials.
///
/// For a stream the squared errors are summed over its steps too, as the stated variance is. The rest are means over its steps.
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
    /// For a stream: an early step, the middle one and the last.
    pub steps: Option<[SimulatedStep; 3]>,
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

impl TestEntropy {
    fn below(&mut self, end: u32) -> u32 {
        (self.0.next_u64() % u64::from(end)) as u32
    }
}

layout! {
    /// The buffers that a caller would give to measure once.
    struct Trial(plan: &Plan) {
        tally: Bytes(plan.strategy.tally_size() as u64),
        measurement: Bytes(plan.strategy.measurement_size() as u64),
        scratch: Bytes(plan.strategy.measure_unproven_scratch_size()),
    }
}

/// The bytes of [`Workspace`] that [`simulate`] needs.
pub fn simulate_size(plan: &Plan, options: &SimulateOptions, backend: Backend) -> Result<u64> {
    simulating_size(plan, options, backend).map(Size::for_caller)
}

fn simulating_size(plan: &Plan, options: &SimulateOptions, backend: Backend) -> Result<Size> {
    // The estimate is called as any caller would, so it asks for a caller's size.
    let estimating = Size::of_bytes(plan.estimate_size(&options.estimate, backend)?);
    let trial = match plan.strategy.totals.is_stream {
        true => stream::size(plan, &options.estimate, estimating)?,
        false => Trial::size(plan).and(estimating),
    };
    let truth = Counts::size(plan.strategy.totals.counts).and(answers_size(plan));
    Ok(Comparison::size(plan).and(truth.or(trial)))
}

/// Releases a saved tally of **test data** again and again, and compares with its true answers.
///
/// `bias` gets each query's mean error; it may be empty. A stream's trial runs all of its steps, and each step counts the
/// whole tally again. [`EstimateOptions::max_records`] is then a bound on that one tally.
pub fn simulate(
    plan: &Plan,
    test_tally: &[u8],
    loss: PrivacyLoss,
    options: &SimulateOptions,
    bias: &mut [f64],
    work: &mut Workspace,
) -> Result<Simulation> {
    let invalid = |message| Error::new(Status::InvalidArgument, message);
    ensure(options.trials > 0, invalid("a simulation needs at least one trial"))?;
    ensure(
        [0, plan.workload.queries()].contains(&bias.len()),
        invalid("the list of biases needs one entry for every query"),
    )?;
    let size = simulating_size(plan, options, work.backend())?;
    work.require(size.for_caller())?;
    let mut work = work.scope_within(|_| size);
    let comparison = Comparison::take(plan, &mut work)?;
    true_answers(plan, test_tally, comparison.truth, &mut work.scope())?;
    bias.fill(0.0);
    let entropy = TestEntropy(Xoshiro256PlusPlus::seed_from_u64(options.seed));
    let run = Run { plan, test_tally, loss, options, entropy, comparison, trials: Trials::default(), bias };
    match plan.strategy.timeline()? {
        Some(timeline) => stream::run(run, &timeline, &mut work),
        None => run.releases(&mut work),
    }
}

/// A simulation under way.
struct Run<'r> {
    plan: &'r Plan<'r>,
    test_tally: &'r [u8],
    loss: PrivacyLoss,
    options: &'r SimulateOptions,
    entropy: TestEntropy,
    comparison: Comparison<'r>,
    trials: Trials,
    /// Summed over the trials.
    bias: &'r mut [f64],
}

impl Run<'_> {
    fn measuring(&self) -> MeasureOptions<'static> {
        MeasureOptions { neighbours: self.options.neighbours, ..MeasureOptions::default() }
    }

    fn releases(mut self, work: &mut Workspace) -> Result<Simulation> {
        let Trial { tally, measurement, scratch } = Trial::take(self.plan, work)?;
        let options = self.options;
        let measuring = self.measuring();
        let mut report = None;
        for trial in 0..options.trials {
            work.report("simulating", f64::from(trial) / f64::from(options.trials))?;
            let mut tally = Tally::open(self.plan.strategy(), self.test_tally, tally)?;
            let budget = Budget::new(self.loss)?;
            let measured = if options.allow_unproven {
                tally.measure_unproven(budget, &measuring, &mut self.entropy, scratch, measurement)
            } else {
                tally.measure(budget, &measuring, &mut self.entropy, scratch, measurement)
            };
            report = Some(self.comparison.estimate(self.plan, measured?, &options.estimate, work)?);
            self.trials.add(self.comparison.errors(1.0));
            self.comparison.add_bias(1.0, 1.0, self.bias);
        }
        Ok(self.finish(report))
    }

    fn finish(self, report: Option<Report>) -> Simulation {
        let trials = f64::from(self.options.trials);
        let Trials { squared, sums } = self.trials;
        scale(self.bias, 1.0 / trials);
        Simulation {
            mean_total_squared_error: squared.mean,
            standard_error: squared.standard_error(),
            mean_max_error: sums.largest / trials,
            coverage: sums.coverage / trials,
            joint_coverage: sums.joint_coverage / trials,
            report,
            steps: None,
        }
    }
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
