//! Compares one release's answers with the truth, and averages over trials.

use crate::error::Result;
use crate::estimate::{Answers, EstimateOptions, Estimator, Report};
use crate::linalg::{Workspace, layout};
use crate::plan::Plan;
use crate::privacy::linear::measurement::Measurement;

layout! {
    /// What a caller would give for one estimate, and the test data's true answers.
    pub(super) struct Comparison(plan: &Plan) {
        pub truth: [f64; plan.workload.queries()],
        answers: [f64; plan.workload.queries()],
        lower: [f64; plan.workload.queries()],
        upper: [f64; plan.workload.queries()],
        sum: Bytes(plan.estimator_size()),
    }
}

/// Those of one release, or a weighted sum of several.
#[derive(Clone, Copy, Default)]
pub(super) struct Errors {
    /// Summed over the queries.
    pub squared: f64,
    pub largest: f64,
    pub coverage: f64,
    pub joint_coverage: f64,
}

impl Errors {
    pub fn add(&mut self, other: Self, weight: f64) {
        self.squared += weight * other.squared;
        self.largest += weight * other.largest;
        self.coverage += weight * other.coverage;
        self.joint_coverage += weight * other.joint_coverage;
    }
}

impl Comparison<'_> {
    pub fn estimate(
        &mut self,
        plan: &Plan,
        measurement: &[u8],
        options: &EstimateOptions,
        work: &mut Workspace,
    ) -> Result<Report> {
        let mut estimator = Estimator::new(plan, self.sum)?;
        estimator.add(&Measurement::open(measurement)?)?;
        let mut out = Answers { lower: self.lower, upper: self.upper, ..Answers::new(self.answers) };
        estimator.estimate(options, &mut out, &mut work.scope().silent())
    }

    /// Those of the latest estimate, which counted the test data so many `times`.
    pub fn errors(&self, times: f64) -> Errors {
        // A total leaves some intervals with no width, and those miss by rounding alone.
        let is_covered = |&query: &usize| {
            let truth = times * self.truth[query];
            let rounding = if self.lower[query] == self.upper[query] { 1e-9 * truth.abs() } else { 0.0 };
            (self.lower[query] - rounding..=self.upper[query] + rounding).contains(&truth)
        };
        let queries = self.truth.len();
        let covered = (0..queries).filter(is_covered).count();
        Errors {
            squared: self.each_error(times).map(|error| error * error).sum(),
            largest: self.each_error(times).fold(0.0, |most, error| most.max(error.abs())),
            coverage: covered as f64 / queries as f64,
            joint_coverage: f64::from(covered == queries),
        }
    }

    pub fn add_bias(&self, times: f64, weight: f64, bias: &mut [f64]) {
        bias.iter_mut().zip(self.each_error(times)).for_each(|(sum, error)| *sum += weight * error);
    }

    fn each_error(&self, times: f64) -> impl Iterator<Item = f64> {
        self.answers.iter().zip(&*self.truth).map(move |(answer, truth)| answer - times * truth)
    }
}

/// Welford's running mean, with the root of the sum of squared deviations.
#[derive(Clone, Copy, Default)]
pub(super) struct Average {
    count: f64,
    pub mean: f64,
    spread: f64,
}

impl Average {
    pub fn add(&mut self, value: f64) {
        let surprise = value - self.mean;
        self.spread = libm::hypot(self.spread, surprise * libm::sqrt(self.count / (self.count + 1.0)));
        self.count += 1.0;
        self.mean += surprise / self.count;
    }

    pub fn standard_error(&self) -> f64 {
        self.spread / libm::sqrt(self.count * (self.count - 1.0).max(1.0))
    }
}

/// The errors of the trials so far.
#[derive(Default)]
pub(super) struct Trials {
    pub squared: Average,
    pub sums: Errors,
}

impl Trials {
    pub fn add(&mut self, errors: Errors) {
        self.squared.add(errors.squared);
        self.sums.add(errors, 1.0);
    }
}
