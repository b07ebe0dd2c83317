//! Types that own their memory, for programs with a heap. Nothing here asks the caller to size a buffer.
//!
//! ```
//! use geodp::owned::{Plan, Workload};
//! use geodp::{Budget, Factor, PlanOptions};
//!
//! let budget = Budget::approximate(1.0, 1e-6)?;
//! let plan = Plan::new(&Workload::single(4, Factor::Prefix)?, budget.loss(), &PlanOptions::default())?;
//! let release = plan.release(&[120, 340, 95, 12], budget)?;
//! assert!((release.answers[3] - 567.0).abs() < 50.0 * release.std_errors[3]);
//! # Ok::<(), geodp::Error>(())
//! ```

use alloc::vec::Vec;

use bytemuck::Pod;
use rand_core::TryCryptoRng;
use self_cell::{MutBorrow, self_cell};

use crate::error::{Error, Result, Status};
use crate::{
    Accuracy, Answers, Backend, Budget, Contributions, EstimateOptions, Factor, MeasureOptions, Measurement,
    Neighbours, People, PlanOptions, PrivacyLoss, Progress, Report, SimulateOptions, Simulation, Strategy,
    TermAccuracy, WorkloadBuilder, Workspace,
};

/// Zeroed memory whose pages cost nothing until they are touched; an error, and no abort, if there is too little.
fn allocate<T: Pod>(count: u64) -> Result<Vec<T>> {
    let no_memory = Error::new(
        Status::TooLarge,
        "there is not enough memory for this: use fewer columns or coarser bins",
    );
    bytemuck::try_zeroed_vec(usize::try_from(count).or(Err(no_memory))?).or(Err(no_memory))
}

/// How long calls run: their back end, and who hears of their progress.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub struct Engine<'a> {
    /// By default the tuned back end on one thread, if it is compiled in.
    pub backend: Backend,
    /// Cancels the call by returning false.
    pub monitor: Option<&'a dyn Fn(Progress) -> bool>,
}

impl Default for Engine<'_> {
    fn default() -> Self {
        #[cfg(feature = "tuned")]
        let backend = Backend::Tuned { threads: 1 };
        #[cfg(not(feature = "tuned"))]
        let backend = Backend::Portable;
        Self { backend, monitor: None }
    }
}

impl Engine<'_> {
    /// Runs a call of the core in a fresh workspace of `size` bytes.
    pub fn run<T>(&self, size: u64, call: impl FnOnce(&mut Workspace) -> Result<T>) -> Result<T> {
        self.run_in(&mut allocate(size)?, call)
    }

    fn run_in<T>(&self, bytes: &mut [u8], call: impl FnOnce(&mut Workspace) -> Result<T>) -> Result<T> {
        let work = Workspace::new(bytes).with_backend(self.backend);
        call(&mut if let Some(monitor) = self.monitor { work.with_monitor(monitor) } else { work })
    }
}

/// One product of a [`Workload`]. Axes that it does not list are totalled.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Term<'a> {
    /// Each factor with its axis, in increasing order of axis.
    pub factors: Vec<(usize, Factor<'a>)>,
    /// Multiplies the variance of all its queries in the objective.
    pub weight: f64,
    /// Multiplies the variance of each; empty if they are all 1.
    pub query_weights: &'a [f64],
}

impl<'a> Term<'a> {
    /// A term of weight 1.
    pub fn new(factors: impl IntoIterator<Item = (usize, Factor<'a>)>) -> Self {
        Self { factors: factors.into_iter().collect(), weight: 1.0, query_weights: &[] }
    }

    /// The table of counts on these axes.
    pub fn marginal(axes: impl IntoIterator<Item = usize>) -> Self {
        Self::new(axes.into_iter().map(|axis| (axis, Factor::Identity)))
    }
}

type WorkloadView<'a> = crate::Workload<'a>;
self_cell!(
    struct WorkloadCell {
        owner: MutBorrow<Vec<u8>>,
        #[covariant]
        dependent: WorkloadView,
    }
);

/// A [`crate::Workload`] that owns its memory.
pub struct Workload(WorkloadCell);

impl Workload {
    /// These terms, on a grid with this many bins on each axis.
    pub fn new(axis_sizes: &[u32], terms: &[Term]) -> Result<Self> {
        let factors = || terms.iter().flat_map(|term| &term.factors);
        let entries =
            factors().map(|(_, factor)| if let Factor::Matrix(matrix) = factor { matrix.len() } else { 0 });
        let numbers =
            entries.chain(terms.iter().map(|term| term.query_weights.len())).fold(0, usize::saturating_add);
        let bytes =
            allocate(WorkloadBuilder::size(axis_sizes.len(), terms.len(), factors().count(), numbers))?;
        let cell = WorkloadCell::try_new(MutBorrow::new(bytes), |bytes| {
            let mut builder = WorkloadBuilder::new(axis_sizes, bytes.borrow_mut())?;
            terms
                .iter()
                .try_for_each(|term| builder.add_weighted(&term.factors, term.weight, term.query_weights))?;
            builder.finish()
        });
        cell.map(Self)
    }

    /// One factor on one axis.
    pub fn single(cells: u32, factor: Factor) -> Result<Self> {
        Self::new(&[cells], &[Term::new([(0, factor)])])
    }

    /// The borrowed form.
    pub fn view(&self) -> &crate::Workload<'_> {
        self.0.borrow_dependent()
    }
}

type PlanView<'a> = crate::Plan<'a>;
self_cell!(
    struct PlanCell {
        owner: Vec<u8>,
        #[covariant]
        dependent: PlanView,
    }
);

/// A [`crate::Plan`] that owns its bytes.
pub struct Plan(PlanCell);

impl Plan {
    /// Finds a strategy for the workload.
    pub fn new(workload: &Workload, loss: PrivacyLoss, options: &PlanOptions) -> Result<Self> {
        Self::with_engine(workload, loss, options, &Engine::default())
    }

    /// Like [`Self::new`], with a choice of back end and a callback for progress.
    pub fn with_engine(
        workload: &Workload,
        loss: PrivacyLoss,
        options: &PlanOptions,
        engine: &Engine,
    ) -> Result<Self> {
        let sizes = crate::plan_sizes(workload.view(), loss, options, engine.backend)?;
        let mut bytes = allocate(sizes.plan)?;
        let length = engine.run(sizes.workspace, |work| {
            Ok(crate::planners::write_plan(workload.view(), loss, options, &mut bytes, work)?.len())
        })?;
        bytes.truncate(length);
        bytes.shrink_to_fit();
        PlanCell::try_new(bytes, |bytes| crate::Plan::open_own(bytes)).map(Self)
    }

    /// Checks a saved plan.
    pub fn open(bytes: Vec<u8>) -> Result<Self> {
        PlanCell::try_new(bytes, |bytes| crate::Plan::open(bytes)).map(Self)
    }

    /// The borrowed form, which describes the plan.
    pub fn view(&self) -> &crate::Plan<'_> {
        self.0.borrow_dependent()
    }

    /// The error that a measurement with this budget will have.
    pub fn accuracy(
        &self,
        loss: PrivacyLoss,
        neighbours: Neighbours,
        contributions: Contributions,
    ) -> Result<Accuracy> {
        Engine::default().run(self.view().accuracy_size(), |work| {
            self.view().accuracy(loss, neighbours, contributions, work)
        })
    }

    /// The same for each term, in the workload's order.
    pub fn terms(
        &self,
        loss: PrivacyLoss,
        neighbours: Neighbours,
        contributions: Contributions,
    ) -> Result<Vec<TermAccuracy>> {
        let mut terms = Vec::new();
        Engine::default().run(self.view().accuracy_size(), |work| {
            self.view().visit_terms(loss, neighbours, contributions, work, |term| terms.push(term))
        })?;
        Ok(terms)
    }

    /// Unbiased answers for a histogram, protecting each record. For anything more, use [`Tally`] and [`Estimator`].
    #[cfg(feature = "os-entropy")]
    pub fn release(&self, histogram: &[u64], budget: Budget) -> Result<Release> {
        // Whatever can be refused, memory included, is refused before the budget is spent.
        let room = Room::new(self.view(), &EstimateOptions::default(), false, &Engine::default())?;
        let mut estimator = Estimator::new(self.view())?;
        let mut tally = Tally::new(self.view().strategy(), Contributions::ONE_RECORD)?;
        tally.add_counts(histogram)?;
        estimator.add(&tally.measure(budget, &MeasureOptions::default(), &mut crate::OsEntropy)?)?;
        room.estimate(estimator.view(), &EstimateOptions::default(), &Engine::default())
    }

    /// The errors seen on a tally of **test data**, and each query's mean error. Not private.
    pub fn simulate(
        &self,
        test_data: &mut Tally,
        loss: PrivacyLoss,
        options: &SimulateOptions,
        engine: &Engine,
    ) -> Result<(Simulation, Vec<f64>)> {
        let options =
            &SimulateOptions { estimate: EstimateOptions { roomy: true, ..options.estimate }, ..*options };
        let size = crate::simulate_size(self.view(), options, engine.backend)?;
        let mut bias = allocate(self.view().workload().queries() as u64)?;
        let seen = test_data.with(|tally| {
            engine
                .run(size, |work| crate::simulate(self.view(), tally.save()?, loss, options, &mut bias, work))
        })?;
        Ok((seen, bias))
    }
}

/// A [`crate::Tally`] that owns its memory.
pub struct Tally<'p>(TallyCell<'p>);

type TallyView<'a> = crate::Tally<'a>;
self_cell!(
    struct TallyCell<'p> {
        owner: (Strategy<'p>, MutBorrow<Vec<u8>>),
        #[covariant]
        dependent: TallyView,
    }
);

impl<'p> Tally<'p> {
    /// An empty tally.
    pub fn new(strategy: &Strategy<'p>, contributions: Contributions) -> Result<Self> {
        let owner = (*strategy, MutBorrow::new(allocate(strategy.tally_size() as u64)?));
        TallyCell::try_new(owner, |(strategy, bytes)| {
            crate::Tally::new(strategy, contributions, bytes.borrow_mut())
        })
        .map(Self)
    }

    /// A copy of a saved tally.
    pub fn open(strategy: &Strategy<'p>, saved: &[u8]) -> Result<Self> {
        let owner = (*strategy, MutBorrow::new(allocate(strategy.tally_size() as u64)?));
        TallyCell::try_new(owner, |(strategy, bytes)| crate::Tally::open(strategy, saved, bytes.borrow_mut()))
            .map(Self)
    }

    fn with<T>(&mut self, call: impl FnOnce(&mut crate::Tally) -> T) -> T {
        self.0.with_dependent_mut(|_, tally| call(tally))
    }

    /// See [`crate::Tally::contributions`].
    pub fn contributions(&self) -> Contributions {
        self.0.borrow_dependent().contributions()
    }

    /// See [`crate::Tally::add`].
    pub fn add(&mut self, bins: &[u32], count: u64) -> Result<()> {
        self.with(|tally| tally.add(bins, count))
    }

    /// See [`crate::Tally::add_records`].
    pub fn add_records(&mut self, bins: &[u32]) -> Result<()> {
        self.with(|tally| tally.add_records(bins))
    }

    /// See [`crate::Tally::add_counts`].
    pub fn add_counts(&mut self, histogram: &[u64]) -> Result<()> {
        self.with(|tally| tally.add_counts(histogram))
    }

    /// See [`crate::Tally::merge`].
    pub fn merge(&mut self, saved: &[u8], people: People) -> Result<()> {
        self.with(|tally| tally.merge(saved, people))
    }

    /// See [`crate::Tally::save`].
    pub fn save(&mut self) -> Result<&[u8]> {
        self.0.with_dependent_mut(|_, tally| tally.save())
    }

    /// Spends the budget, and returns the measurement's bytes. See [`crate::Tally::measure`].
    pub fn measure<E: TryCryptoRng + ?Sized>(
        &mut self,
        budget: Budget,
        options: &MeasureOptions,
        entropy: &mut E,
    ) -> Result<Vec<u8>> {
        let strategy = self.0.borrow_owner().0;
        let mut scratch = allocate(strategy.measure_scratch_size() as u64)?;
        let mut out = allocate(strategy.measurement_size() as u64)?;
        self.with(|tally| tally.measure(budget, options, entropy, &mut scratch, &mut out).map(drop))
            .map(|()| out)
    }

    /// The shares for servers A and B. See [`crate::Tally::share`].
    pub fn share<E: TryCryptoRng + ?Sized>(
        &mut self,
        period: &[u8],
        tag: &[u8],
        keys: Option<&crate::ServerKeys>,
        entropy: &mut E,
    ) -> Result<[Vec<u8>; 2]> {
        let mut out = allocate(self.0.borrow_owner().0.shares_size()? as u64)?;
        let shares =
            self.with(|tally| Ok(tally.share(period, tag, keys, entropy, &mut out)?.map(<[u8]>::to_vec)));
        crate::privacy::wipe::wipe(&mut out);
        shares
    }

    /// See [`crate::Tally::measure_unproven`].
    pub fn measure_unproven<E: TryCryptoRng + ?Sized>(
        &mut self,
        budget: Budget,
        options: &MeasureOptions,
        entropy: &mut E,
    ) -> Result<Vec<u8>> {
        let strategy = self.0.borrow_owner().0;
        let mut scratch = allocate(strategy.measure_unproven_scratch_size())?;
        let mut out = allocate(strategy.measurement_size() as u64)?;
        self.with(|tally| tally.measure_unproven(budget, options, entropy, &mut scratch, &mut out).map(drop))
            .map(|()| out)
    }
}

/// A [`crate::Stream`] that owns its memory.
pub struct Stream<'p>(StreamCell<'p>);

type StreamView<'a> = crate::Stream<'a>;
self_cell!(
    struct StreamCell<'p> {
        owner: (Strategy<'p>, MutBorrow<Vec<u8>>),
        #[covariant]
        dependent: StreamView,
    }
);

impl<'p> Stream<'p> {
    /// See [`crate::Stream::start`].
    pub fn start(
        strategy: &Strategy<'p>,
        budget: Budget,
        options: &MeasureOptions,
        contributions: Contributions,
    ) -> Result<Self> {
        let owner = (*strategy, MutBorrow::new(allocate(strategy.stream_size()? as u64)?));
        StreamCell::try_new(owner, |(strategy, bytes)| {
            crate::Stream::start(strategy, budget, options, contributions, bytes.borrow_mut())
        })
        .map(Self)
    }

    /// See [`crate::Stream::resume`].
    pub fn resume(strategy: &Strategy<'p>, saved: Vec<u8>) -> Result<Self> {
        let owner = (*strategy, MutBorrow::new(saved));
        StreamCell::try_new(owner, |(strategy, bytes)| crate::Stream::resume(strategy, bytes.borrow_mut()))
            .map(Self)
    }

    /// The borrowed form, which has the guarantee and the steps taken.
    pub fn view(&self) -> &crate::Stream<'_> {
        self.0.borrow_dependent()
    }

    /// See [`crate::Stream::step`].
    pub fn step<E: TryCryptoRng + ?Sized>(&mut self, tally: &mut Tally, entropy: &mut E) -> Result<()> {
        let mut scratch = allocate(self.0.borrow_owner().0.step_scratch_size() as u64)?;
        self.0.with_dependent_mut(|_, stream| tally.with(|tally| stream.step(tally, entropy, &mut scratch)))
    }

    /// See [`crate::Stream::output`].
    pub fn output(&mut self, tag: &[u8]) -> Result<Vec<u8>> {
        let mut out = allocate(self.0.borrow_owner().0.measurement_size() as u64)?;
        self.0.with_dependent_mut(|_, stream| stream.output(tag, &mut out).map(drop)).map(|()| out)
    }

    /// See [`crate::Stream::save`].
    pub fn save(&mut self) -> Result<&[u8]> {
        self.0.with_dependent_mut(|_, stream| stream.save())
    }
}

/// Answers with their error bars; see [`Answers`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Release {
    /// One for each query.
    pub answers: Vec<f64>,
    /// Before any projection.
    pub std_errors: Vec<f64>,
    /// The lower ends of the 95% intervals.
    pub lower: Vec<f64>,
    /// Their upper ends.
    pub upper: Vec<f64>,
    /// The fitted histogram, if it was asked for.
    pub histogram: Vec<f64>,
    /// The rows of a whole fit's data set; see [`Answers::records`].
    pub records: Vec<u32>,
    /// The guarantee, and how the projection ended.
    pub report: Report,
}

/// A [`crate::Estimator`] that owns its memory.
pub struct Estimator<'p>(EstimatorCell<'p>);

type EstimatorView<'a> = crate::Estimator<'a>;
self_cell!(
    struct EstimatorCell<'p> {
        owner: (crate::Plan<'p>, MutBorrow<Vec<u8>>),
        #[covariant]
        dependent: EstimatorView,
    }
);

impl<'p> Estimator<'p> {
    /// A sum of no measurements yet.
    pub fn new(plan: &crate::Plan<'p>) -> Result<Self> {
        let owner = (*plan, MutBorrow::new(allocate(plan.estimator_size())?));
        EstimatorCell::try_new(owner, |(plan, bytes)| crate::Estimator::new(plan, bytes.borrow_mut()))
            .map(Self)
    }

    /// Adds a measurement, from its bytes.
    pub fn add(&mut self, measurement: &[u8]) -> Result<()> {
        self.0.with_dependent_mut(|_, estimator| estimator.add(&Measurement::open(measurement)?))
    }

    /// See [`crate::Estimator::screen`].
    pub fn screen(&mut self, report: &[u8], screen: &crate::Screen) -> Result<f64> {
        self.0.with_dependent_mut(|_, estimator| estimator.screen(report, screen))
    }

    /// Adds the two servers' halves, from their bytes.
    pub fn add_halves(&mut self, first: &[u8], second: &[u8]) -> Result<()> {
        let [first, second] = [Measurement::open(first)?, Measurement::open(second)?];
        self.0.with_dependent_mut(|_, estimator| estimator.add_halves(&first, &second))
    }

    /// Adds a packed measurement, from its bytes. See [`crate::Estimator::add_packed`].
    pub fn add_packed(
        &mut self,
        frame: &[u8],
        loss: PrivacyLoss,
        neighbours: Neighbours,
        limit: Contributions,
    ) -> Result<()> {
        let packed = crate::Packed::open(frame)?;
        self.0.with_dependent_mut(|_, estimator| estimator.add_packed(&packed, loss, neighbours, limit))
    }

    /// The borrowed form.
    pub fn view(&self) -> &crate::Estimator<'_> {
        self.0.borrow_dependent()
    }

    /// The answers, and with `histogram` the one that the projection fitted.
    pub fn estimate(&self, options: &EstimateOptions, histogram: bool, engine: &Engine) -> Result<Release> {
        let options = &EstimateOptions { roomy: true, ..*options };
        Room::new(self.view().plan(), options, histogram, engine)?.estimate(self.view(), options, engine)
    }
}

/// All the memory of one estimate.
struct Room {
    workspace: Vec<u8>,
    /// For answers, standard errors, and the intervals' ends.
    lists: [Vec<f64>; 4],
    histogram: Vec<f64>,
    records: Vec<u32>,
}

impl Room {
    fn new(plan: &crate::Plan, options: &EstimateOptions, histogram: bool, engine: &Engine) -> Result<Self> {
        let queries = plan.workload().queries() as u64;
        let is_whole = options.projection == crate::Projection::Whole;
        Ok(Self {
            workspace: allocate(plan.estimate_size(options, engine.backend)?)?,
            lists: [allocate(queries)?, allocate(queries)?, allocate(queries)?, allocate(queries)?],
            histogram: allocate(if histogram { plan.workload().cells() as u64 } else { 0 })?,
            records: allocate(if is_whole { plan.records_length(options)? as u64 } else { 0 })?,
        })
    }

    fn estimate(self, sum: &crate::Estimator, options: &EstimateOptions, engine: &Engine) -> Result<Release> {
        let Self { mut workspace, lists, mut histogram, mut records } = self;
        let [mut answers, mut std_errors, mut lower, mut upper] = lists;
        let mut out = Answers {
            answers: &mut answers,
            std_errors: &mut std_errors,
            lower: &mut lower,
            upper: &mut upper,
            histogram: &mut histogram,
            records: &mut records,
        };
        let report = engine.run_in(&mut workspace, |work| sum.estimate(options, &mut out, work))?;
        let width = sum.plan().workload().axis_sizes().count() + 1;
        records.truncate(report.fit.map_or(0, |fit| fit.rows) * width);
        records.shrink_to_fit();
        Ok(Release { answers, std_errors, lower, upper, histogram, records, report })
    }
}
