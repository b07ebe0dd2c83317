//! Runs every public call on every workload, in buffers of exactly the stated sizes, and notes how much it used.

mod shares;
mod streams;

use std::collections::BTreeMap;
use std::string::String;
use std::vec::Vec;
use std::{fmt, format, thread, vec};

use chacha20::ChaCha20Rng;
use rand_core::SeedableRng;

use super::workloads::{self, Case, LONG, WALKED};
use crate::linalg::Size;
use crate::linalg::gauge::{Readings, Site, record, take_readings};
use crate::*;

const PURE: PrivacyLoss = PrivacyLoss::Pure { epsilon: 1.0 };
const APPROXIMATE: PrivacyLoss = PrivacyLoss::Approximate { epsilon: 1.0, delta: 1e-6 };
const RHO: PrivacyLoss = PrivacyLoss::Zcdp { rho: 0.5 };

/// The variant of a plan with a limit on its bytes, whatever its method.
pub const LIMITED: &str = "within a limit";

/// Up to this many cells all get records, so that a fit can be dense.
const MAX_FILLED_CELLS: f64 = 5000.0;

/// What a buffer holds before a call, so that nothing can rely on zeros.
const DIRT: u8 = 0xA5;

/// What one public size function stated for one call, and what that call used.
#[derive(Clone)]
pub struct Mark {
    pub function: &'static str,
    /// The method or projection, if the size depends on one.
    pub variant: &'static str,
    pub case: String,
    pub stated: u64,
    pub used: u64,
}

impl Mark {
    pub fn name(&self) -> String {
        format!("{} {}", self.function, self.variant)
    }
}

impl fmt::Display for Mark {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{} states {} and uses {} for {}", self.name(), self.stated, self.used, self.case)
    }
}

pub struct Survey {
    backend: Backend,
    pub marks: Vec<Mark>,
    /// For the routines inside, which state their sizes with `scope_within`.
    pub routines: BTreeMap<Site, Readings>,
    case: String,
}

impl Survey {
    /// Two threads each take half of the workloads.
    pub fn of(backend: Backend) -> Self {
        let halves = [0, 1].map(|half| thread::spawn(move || Self::of_half(backend, half)));
        let [mut whole, other] = halves.map(|half| half.join().expect("a size is too small"));
        whole.marks.extend(other.marks);
        for (site, readings) in other.routines {
            let own = whole.routines.entry(site).or_default();
            readings.into_iter().for_each(|(stated, used)| record(own, stated, used));
        }
        whole
    }

    fn of_half(backend: Backend, half: usize) -> Self {
        let mut survey = Self { backend, marks: Vec::new(), routines: BTreeMap::new(), case: String::new() };
        // The tuned back end is slow on small matrices, and differs only in a few factorisations.
        let stride = if backend.is_portable() { 1 } else { 4 };
        for (number, case) in
            workloads::all().iter().enumerate().skip(stride / 2 + half * stride).step_by(2 * stride)
        {
            survey.case = case.name.clone();
            survey.analyse(case, number);
            for (loss, options) in requests(case, number) {
                survey.case = format!("{}, {loss:?}, {:?}", case.name, options.objective);
                survey.plan_and_release(case.workload.view(), loss, &options);
            }
        }
        [Self::streams, Self::shares][half](&mut survey);
        Self { routines: take_readings(), ..survey }
    }

    fn note(&mut self, function: &'static str, variant: &'static str, stated: u64, used: usize) {
        self.marks.push(Mark { function, variant, case: self.case.clone(), stated, used: used as u64 });
    }

    /// Runs a call in a misaligned workspace of the stated size. It must succeed.
    fn run<T>(
        &mut self,
        function: &'static str,
        variant: &'static str,
        stated: u64,
        call: impl FnOnce(&mut Workspace) -> Result<T>,
    ) -> T {
        let mut bytes = vec![DIRT; stated as usize + 1];
        let mut work = Workspace::new(&mut bytes[1..]).with_backend(self.backend);
        let mut work = work.scope_within(|_| Size::of_bytes(stated));
        let result = call(&mut work);
        self.note(function, variant, stated, work.high_water() as usize);
        result.unwrap_or_else(|error| panic!("{function} {variant}, {}: {error}", self.case))
    }

    fn analyse(&mut self, case: &Case, number: usize) {
        let workload = case.workload.view();
        self.note("WorkloadBuilder::size", "", case.stated_bytes, workload.as_bytes().len());
        // The searches take a set time, however small the workload, unless they can try every set of columns.
        let max_records = (workload.cells() > 14.0 && !number.is_multiple_of(9)).then_some(1);
        let options = BoundsOptions { max_records, ..BoundsOptions::default() };
        let sizes = bounds_sizes(workload, &options, self.backend).unwrap();
        let mut columns = vec![0; sizes.columns];
        let found = self.run("bounds_sizes", "", sizes.workspace, |work| {
            bounds(workload, RHO, &options, &mut columns, work)
        });
        let witnesses = [found.spectral, found.determinant, found.volume, found.any_mechanism.unwrap()];
        let used = witnesses.iter().map(|witness| size_of_val(witness.columns)).sum();
        self.note("bounds_sizes: columns", "", 8 * sizes.columns as u64, used);

        let columns = found.determinant.columns;
        let mut basis = vec![0.0; workload.queries() * columns.len()];
        self.run("witness_basis_size", "", witness_basis_size(columns.len()), |work| {
            witness_basis(workload, columns, &mut basis, work)
        });

        if workload.cells() <= 40.0 {
            let options = DiscrepancyOptions::default();
            let stated = discrepancy_size(workload, &options, self.backend).unwrap();
            let mut colouring = vec![0; workload.cells() as usize];
            self.run("discrepancy_size", "", stated, |work| {
                discrepancy(workload, &options, &mut colouring, &mut [], work)
            });
        }
    }

    /// Plans in `out`, and asks for the plan's accuracy.
    fn plan<'o>(
        &mut self,
        workload: &Workload,
        loss: PrivacyLoss,
        options: &PlanOptions,
        out: &'o mut Vec<u8>,
    ) -> Plan<'o> {
        let method = if options.max_plan_bytes.is_some() { LIMITED } else { options.method.name() };
        let sizes = plan_sizes(workload, loss, options, self.backend).unwrap();
        *out = vec![DIRT; sizes.plan as usize];
        if method == Method::Gaussian.name() && options.steps.is_none() {
            let sizes = plan_gaussian_sizes(workload, loss, options, self.backend).unwrap();
            let mut out = vec![DIRT; sizes.plan as usize];
            self.run("plan_gaussian_sizes", "", sizes.workspace, |work| {
                plan_gaussian(workload, loss, options, &mut out, work)
            });
        }
        let plan =
            self.run("plan_sizes", method, sizes.workspace, |work| plan(workload, loss, options, out, work));
        self.note("plan_sizes: plan", method, sizes.plan, plan.as_bytes().len());

        self.run("accuracy_size", "", plan.accuracy_size(), |work| {
            plan.accuracy(loss, Neighbours::AddRemove, Contributions::ONE_RECORD, work)
        });
        plan
    }

    fn plan_and_release(&mut self, workload: &Workload, loss: PrivacyLoss, options: &PlanOptions) {
        let mut out = Vec::new();
        let plan = self.plan(workload, loss, options, &mut out);
        let mut stripped = vec![DIRT; plan.stripped_size()];
        let used = plan.strip(&mut stripped).unwrap().len();
        self.note("stripped_size", "", plan.stripped_size() as u64, used);
        self.prepare(plan.strategy(), loss);
        self.release(&plan, loss);
    }

    fn prepare(&mut self, strategy: &Strategy, loss: PrivacyLoss) {
        let one_bin = [Span::one_bin(i32::MIN, 0)];
        let readings = vec![&one_bin[..]; strategy.axis_sizes().count()];
        let options = PrepareOptions { readings: &readings, ..PrepareOptions::default() };
        let mut out = vec![DIRT; strategy.prepared_size(&options)];
        match strategy.prepare(loss, &options, &mut out).map(<[u8]>::len) {
            Ok(used) => self.note("prepared_size", "", out.len() as u64, used),
            // K-norm noise cannot be prepared.
            Err(error) => assert_ne!(error.status(), Status::BufferTooSmall),
        }
    }

    fn release(&mut self, plan: &Plan, loss: PrivacyLoss) {
        let strategy = plan.strategy();
        let mut counts = vec![DIRT; strategy.tally_size()];
        let mut tally = Tally::new(strategy, Contributions::ONE_RECORD, &mut counts).unwrap();
        let cells = plan.workload().cells();
        if cells <= MAX_FILLED_CELLS {
            tally.add_counts(&vec![1000; cells as usize]).unwrap();
        }
        let saved = tally.save().unwrap().to_vec();
        self.note("tally_size", "", strategy.tally_size() as u64, saved.len());

        // Only a product passes through scratch.
        let has_product = strategy.blocks().flatten().any(|block| block.factor_ids.len() > 1);
        if strategy.is_proven() && has_product && saved.len() < 10_000 {
            let used = least_measuring_scratch(strategy, &saved, loss);
            self.note("measure_scratch_size", "", strategy.measure_scratch_size() as u64, used);
        }

        let mut scratch = vec![DIRT; strategy.measure_unproven_scratch_size() as usize];
        let mut out = vec![DIRT; strategy.measurement_size()];
        let budget = Budget::new(loss).unwrap();
        let entropy = &mut ChaCha20Rng::seed_from_u64(1);
        let options = MeasureOptions::default();
        let measured = tally.measure_unproven(budget, &options, entropy, &mut scratch, &mut out).unwrap();
        self.note("measurement_size", "", strategy.measurement_size() as u64, measured.len());

        let mut sum = vec![DIRT; plan.estimator_size() as usize];
        let mut estimator = Estimator::new(plan, &mut sum).unwrap();
        estimator.add(&Measurement::open(measured).unwrap()).unwrap();
        for &projection in Projection::ALL {
            // A bound of half the records leaves every cell in use, and one of a few leaves a sparse fit.
            let records = 500 * cells.min(MAX_FILLED_CELLS) as u64;
            self.estimate(&estimator, projection, 5, None);
            self.estimate(&estimator, projection, records, None);
            self.estimate(&estimator, projection, records, Some(records / 2));
        }
        let used = sum.iter().rposition(|&byte| byte != DIRT).unwrap() + 1;
        self.note("estimator_size", "", plan.estimator_size(), used);

        self.simulate(plan, &saved, loss);
    }

    fn simulate(&mut self, plan: &Plan, saved: &[u8], loss: PrivacyLoss) {
        let options = SimulateOptions { allow_unproven: true, ..SimulateOptions::new(1, 1) };
        let stated = simulate_size(plan, &options, self.backend).unwrap();
        self.run("simulate_size", "", stated, |work| simulate(plan, saved, loss, &options, &mut [], work));
    }

    fn estimate(&mut self, estimator: &Estimator, projection: Projection, records: u64, total: Option<u64>) {
        let plan = estimator.plan();
        let options = EstimateOptions {
            projection,
            max_records: Some(records),
            max_iterations: Some(3),
            simultaneous: false,
            // Both ways are surveyed, without twice the fits.
            roomy: total.is_some(),
            total,
        };
        let stated = match plan.estimate_size(&options, self.backend) {
            Err(error) if matches!(error.status(), Status::Unsupported | Status::TooLarge) => return,
            stated => stated.unwrap(),
        };
        let mut answers = vec![0.0; plan.workload().queries()];
        self.run("estimate_size", projection.name(), stated, |work| {
            estimator.estimate(&options, &mut Answers::new(&mut answers), work)
        });
    }
}

/// Measuring wipes its scratch, which hides its use. So this tells it that it needs less, until it fails.
fn least_measuring_scratch(strategy: &Strategy, saved: &[u8], loss: PrivacyLoss) -> usize {
    let is_too_few = |&words: &usize| {
        let mut strategy = *strategy;
        strategy.totals.scratch_words = words;
        let mut counts = vec![DIRT; strategy.tally_size()];
        let mut scratch = vec![DIRT; strategy.measure_scratch_size()];
        let mut out = vec![DIRT; strategy.measurement_size()];
        let entropy = &mut ChaCha20Rng::seed_from_u64(1);
        let mut tally = Tally::open(&strategy, saved, &mut counts).unwrap();
        tally
            .measure(Budget::new(loss).unwrap(), &MeasureOptions::default(), entropy, &mut scratch, &mut out)
            .is_err()
    };
    let words: Vec<usize> = (0..=strategy.totals.scratch_words).collect();
    size_of::<wire::Word>() * words.partition_point(is_too_few)
}

/// Every method for each workload. The objectives and the other options take turns, since each pair would take minutes.
fn requests(case: &Case, number: usize) -> Vec<(PrivacyLoss, PlanOptions<'static>)> {
    let mut all = Vec::new();
    for (index, &method) in Method::ALL.iter().enumerate() {
        let turn = number + index;
        let losses: &[PrivacyLoss] = match method {
            Method::Auto => &[[APPROXIMATE, PURE, RHO][turn % 3]],
            Method::Gaussian => &[RHO, APPROXIMATE],
            Method::Spherical => &[RHO],
            Method::Laplace => &[PURE],
            _ if case.family == LONG => &[],
            Method::Decomposition => &[APPROXIMATE, PURE],
            _ => &[PURE],
        };
        for (&loss, turn) in losses.iter().zip(turn..) {
            let options = PlanOptions {
                method,
                objective: [Objective::Total, Objective::Worst][turn % 2],
                max_records: Some(2),
                allow_unproven: method == Method::KNorm && (turn.is_multiple_of(3) || case.family == WALKED),
                copies: if loss == RHO && turn.is_multiple_of(5) { 3 } else { 1 },
                ..PlanOptions::DEFAULT
            };
            all.push((loss, options));
        }
    }
    for (turn, loss) in (number..).zip([RHO, PURE]) {
        // Forty marginals need a table each, or nearly.
        let least = if case.workload.view().cells() > 1e9 { 2000 } else { 300 };
        let options = PlanOptions {
            objective: [Objective::Total, Objective::Worst][turn % 2],
            max_plan_bytes: Some(least + [0, 200, 900][turn % 3]),
            ..PlanOptions::DEFAULT
        };
        all.push((loss, options));
    }
    all
}
