//! What the integration tests share.
#![allow(dead_code, reason = "each test program uses its own part")]

pub mod publications;

use geodp::nalgebra::{DMatrix, Dyn};
use geodp::owned::{Engine, Plan, Tally, Workload};
use geodp::rand_core::{Rng, SeedableRng, TryCryptoRng, TryRng};
use geodp::{
    Accuracy, Contributions, Factor, MatrixView, Method, Neighbours, PlanOptions, PrivacyLoss,
    SimulateOptions, Simulation,
};
use rand_xoshiro::Xoshiro256PlusPlus;

/// σ = 1.
pub const RHO: PrivacyLoss = PrivacyLoss::Zcdp { rho: 0.5 };
pub const PURE: PrivacyLoss = PrivacyLoss::Pure { epsilon: 1.0 };
pub const APPROXIMATE: PrivacyLoss = PrivacyLoss::Approximate { epsilon: 1.0, delta: 1e-6 };

/// Repeatable entropy, for tests alone.
pub fn entropy(seed: u64) -> chacha20::ChaCha20Rng {
    chacha20::ChaCha20Rng::seed_from_u64(seed)
}

/// Repeats a pattern of bytes, or fails if it has none.
pub struct Broken(pub &'static [u8]);

impl Broken {
    pub const ALL: [&'static [u8]; 5] =
        [&[0], &[0xFF], &[], b"\xde\xad\xbe\xef", b"thirty-two bytes: ABCDEFGHIJKLMN"];
}

impl TryRng for Broken {
    type Error = std::fmt::Error;

    fn try_next_u32(&mut self) -> Result<u32, Self::Error> {
        Err(std::fmt::Error)
    }

    fn try_next_u64(&mut self) -> Result<u64, Self::Error> {
        Err(std::fmt::Error)
    }

    fn try_fill_bytes(&mut self, bytes: &mut [u8]) -> Result<(), Self::Error> {
        bytes.iter_mut().zip(self.0.iter().cycle()).for_each(|(slot, byte)| *slot = *byte);
        if self.0.is_empty() { Err(std::fmt::Error) } else { Ok(()) }
    }
}

impl TryCryptoRng for Broken {}

/// Entries uniform in `[−1, 1]`.
pub fn random_matrix(rows: usize, cols: usize, seed: u64) -> DMatrix<f64> {
    let mut generator = Xoshiro256PlusPlus::seed_from_u64(seed);
    DMatrix::from_fn(rows, cols, |_, _| generator.next_u64() as i64 as f64 / i64::MAX as f64)
}

pub fn random_bits(rows: usize, cols: usize, seed: u64) -> DMatrix<f64> {
    random_matrix(rows, cols, seed).map(|entry| f64::from(entry > 0.0))
}

pub fn factor(matrix: &DMatrix<f64>) -> Factor<'_> {
    let rows = Dyn(matrix.nrows());
    let cols = Dyn(matrix.ncols());
    Factor::Matrix(MatrixView::from_slice_with_strides_generic(matrix.as_slice(), rows, cols, Dyn(1), rows))
}

pub fn dense(matrix: &DMatrix<f64>) -> Workload {
    Workload::single(matrix.ncols() as u32, factor(matrix)).unwrap()
}

pub fn prefix_matrix(cells: usize) -> DMatrix<f64> {
    DMatrix::from_fn(cells, cells, |i, j| f64::from(j <= i))
}

pub fn ranges_matrix(cells: usize) -> DMatrix<f64> {
    let runs: Vec<_> = (0..cells).flat_map(|first| (first..cells).map(move |last| first..=last)).collect();
    DMatrix::from_fn(runs.len(), cells, |i, j| f64::from(runs[i].contains(&j)))
}

/// Every table on exactly `order` of the axes.
pub fn marginals(sizes: &[u32], orders: std::ops::RangeInclusive<usize>) -> Workload {
    let mut tables = vec![vec![]];
    for axis in 0..sizes.len() {
        let longer = tables
            .iter()
            .filter(|table| table.len() < *orders.end())
            .map(|table| [&table[..], &[axis]].concat());
        tables = [tables.clone(), longer.collect()].concat();
    }
    tables.retain(|table| orders.contains(&table.len()));
    tables.sort_by_key(|table| (table.len(), table.clone()));
    Workload::new(sizes, &tables.into_iter().map(geodp::owned::Term::marginal).collect::<Vec<_>>()).unwrap()
}

pub fn options(method: Method) -> PlanOptions<'static> {
    let mut options = PlanOptions::default();
    options.method = method;
    options
}

pub fn plan(workload: &Workload, method: Method, loss: PrivacyLoss) -> Plan {
    Plan::new(workload, loss, &options(method)).unwrap()
}

/// A plan on 8 cells whose noise is K-norm, with facets.
pub fn k_norm_plan() -> Plan {
    let plan =
        plan(&dense(&DMatrix::from_fn(3, 8, |row, cell| (cell >> row & 1) as f64)), Method::KNorm, PURE);
    let mut facets = 0;
    for block in
        plan.view().strategy().inspect(PURE, Neighbours::AddRemove, Contributions::ONE_RECORD).unwrap()
    {
        block.unwrap().visit_facets(|_, _| facets += 1).unwrap();
    }
    assert!(facets > 0);
    plan
}

pub fn accuracy(plan: &Plan, loss: PrivacyLoss) -> Accuracy {
    plan.accuracy(loss, Neighbours::AddRemove, Contributions::ONE_RECORD).unwrap()
}

pub fn tally<'p>(plan: &'p Plan, histogram: &[u64]) -> Tally<'p> {
    let mut tally = Tally::new(plan.view().strategy(), Contributions::ONE_RECORD).unwrap();
    tally.add_counts(histogram).unwrap();
    tally
}

pub fn simulate(
    plan: &Plan,
    histogram: &[u64],
    loss: PrivacyLoss,
    options: &SimulateOptions,
) -> (Simulation, Vec<f64>) {
    plan.simulate(&mut tally(plan, histogram), loss, options, &Engine::default()).unwrap()
}

/// At counts near 10⁹, the error seen is the one stated and shows no bias; and the same test rejects a wrong claim.
#[track_caller]
pub fn assert_stated_error_is_real(plan: &Plan, loss: PrivacyLoss, trials: u32) {
    let histogram: Vec<u64> =
        (0..plan.view().workload().cells() as u64).map(|cell| 1_000_000_000 / (1 + cell % 7)).collect();
    let mut options = SimulateOptions::new(trials, 7);
    options.allow_unproven = true;
    let (seen, bias) = simulate(plan, &histogram, loss, &options);
    let stated = accuracy(plan, loss);
    let slack = if plan.view().variance_is_estimate() { 0.02 } else { 0.0 };
    let agrees = |variance: f64| {
        (seen.mean_total_squared_error - variance).abs() <= 4.0 * seen.standard_error + slack * variance
    };
    assert!(agrees(stated.total_variance), "{seen:?} against {stated:?}");
    assert!(!agrees(1.5 * stated.total_variance), "too few trials to tell: {seen:?} against {stated:?}");
    let limit = 5.0 * (stated.max_variance / f64::from(trials)).sqrt();
    assert!(bias.iter().all(|bias| bias.abs() <= limit), "{bias:?} against {limit}");
    assert!(seen.coverage > 0.92, "{seen:?}");
}
