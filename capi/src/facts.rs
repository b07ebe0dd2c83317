//! Results by key, so that new ones break nobody.

use core::mem::MaybeUninit;

use geodp::{Accuracy, Contributions, Fit, Guarantee, Moved, Neighbours, PrivacyLoss, PublicTotal, Report};

use crate::handle::{Handle, peek, store};
use crate::options::parameters;

/// Shape: the number of queries.
pub const GEODP_FACT_QUERIES: i32 = 1;
/// Shape: the number of cells.
pub const GEODP_FACT_CELLS: i32 = 2;
/// Plan: the workload's rank.
pub const GEODP_FACT_RANK: i32 = 3;
/// Plan: the `GEODP_METHOD_` that made it; never auto, but the one chosen.
pub const GEODP_FACT_METHOD: i32 = 4;
/// Plan: its `GEODP_OBJECTIVE_`.
pub const GEODP_FACT_OBJECTIVE: i32 = 5;
/// Plan: how many runs each answer is the median of.
pub const GEODP_FACT_COPIES: i32 = 6;
/// Plan: the most that one record biases any answer, from rounding real queries to integers. Usually 0.
pub const GEODP_FACT_BIAS_PER_RECORD: i32 = 7;
/// Plan: 1 if its variances come from sampling, and are good to about 2%.
pub const GEODP_FACT_VARIANCE_IS_ESTIMATE: i32 = 8;

/// Guarantee: ε, if it has one.
pub const GEODP_FACT_EPSILON: i32 = 10;
/// Guarantee: δ, if it has one.
pub const GEODP_FACT_DELTA: i32 = 11;
/// Guarantee: ρ, if it has one.
pub const GEODP_FACT_RHO: i32 = 12;
/// Guarantee: its `GEODP_NEIGHBOURS_`.
pub const GEODP_FACT_NEIGHBOURS: i32 = 13;
/// Guarantee: how many records of one person it covers.
pub const GEODP_FACT_CONTRIBUTIONS: i32 = 14;
/// Guarantee: 1 if that limit was enforced, and 0 if it was assumed.
pub const GEODP_FACT_CONTRIBUTIONS_ENFORCED: i32 = 15;
/// Guarantee: 0 if the sampler's distribution is only tested.
pub const GEODP_FACT_PROVEN: i32 = 16;
/// Guarantee: 0 for exact noise; for timing-safe noise, its total variation from that. A δ already covers it.
pub const GEODP_FACT_DISTANCE: i32 = 17;
/// Guarantee: the `GEODP_PROTECT_` of a journal's total.
pub const GEODP_FACT_PROTECT: i32 = 18;

/// Accuracy: the sum of the unbiased answers' variances.
pub const GEODP_FACT_TOTAL_VARIANCE: i32 = 20;
/// Accuracy: the largest of them.
pub const GEODP_FACT_MAX_VARIANCE: i32 = 21;
/// Accuracy: the one of those two that the plan makes small, with the queries' weights.
pub const GEODP_FACT_OBJECTIVE_VALUE: i32 = 22;
/// Accuracy: no strategy with this family of noise has a lower objective value. Absent if none is certified.
pub const GEODP_FACT_LOWER_BOUND: i32 = 23;

/// Fit: 1 if the answers were projected, which biases them. The other facts of a fit are there only then.
pub const GEODP_FACT_BIASED: i32 = 30;
/// Fit: 0 if the projection ran out of iterations, or a whole fit did not settle. There are answers all the same.
pub const GEODP_FACT_CONVERGED: i32 = 31;
/// Fit: the iterations that it took.
pub const GEODP_FACT_ITERATIONS: i32 = 32;
/// Fit: a bound on how far its objective is from the least possible. Absent for a whole fit, which has none.
pub const GEODP_FACT_DUALITY_GAP: i32 = 33;
/// Fit: 1 if the noisy values suggest more records than `GEODP_OPTION_MAX_RECORDS`.
pub const GEODP_FACT_BOUND_LOOKS_SMALL: i32 = 34;

/// Simulation: the mean over the trials of the squared errors, summed over the queries.
pub const GEODP_FACT_MEAN_TOTAL_SQUARED_ERROR: i32 = 40;
/// Simulation: the standard error of that mean.
pub const GEODP_FACT_STANDARD_ERROR: i32 = 41;
/// Simulation: the mean of the largest absolute error.
pub const GEODP_FACT_MEAN_MAX_ERROR: i32 = 42;
/// Simulation: the fraction of all intervals that held their true answer.
pub const GEODP_FACT_COVERAGE: i32 = 43;
/// Simulation: the fraction of trials in which every interval did.
pub const GEODP_FACT_JOINT_COVERAGE: i32 = 44;

/// Bounds: the spectral bound, which holds up to an unnamed constant.
pub const GEODP_FACT_SPECTRAL: i32 = 50;
/// Bounds: the determinant bound, likewise.
pub const GEODP_FACT_DETERMINANT: i32 = 51;
/// Bounds: the volume bound, likewise.
pub const GEODP_FACT_VOLUME: i32 = 52;
/// Bounds: no mechanism has a lower total squared error. Absent for replace neighbours.
pub const GEODP_FACT_ANY_MECHANISM: i32 = 53;
/// Bounds: no unbiased mechanism has a lower total squared error. Absent for replace neighbours, or with a δ.
pub const GEODP_FACT_UNBIASED: i32 = 54;
/// Bounds: 1 if every set of columns was tried.
pub const GEODP_FACT_EXHAUSTIVE: i32 = 55;

/// Discrepancy: some set of columns has no colouring below this, in ℓ∞.
pub const GEODP_FACT_DISCREPANCY_LOWER: i32 = 60;
/// Discrepancy: every set of columns has a colouring within this, in ℓ∞.
pub const GEODP_FACT_DISCREPANCY_UPPER: i32 = 61;
/// Discrepancy: the lower bound in the Euclidean norm.
pub const GEODP_FACT_DISCREPANCY_L2_LOWER: i32 = 62;
/// Discrepancy: the upper bound in the Euclidean norm.
pub const GEODP_FACT_DISCREPANCY_L2_UPPER: i32 = 63;
/// Discrepancy: that of the colouring written, in ℓ∞.
pub const GEODP_FACT_COLOURING_DISCREPANCY: i32 = 64;
/// Discrepancy: the hereditary discrepancy in ℓ∞, if `GEODP_OPTION_EXACT` asked for it.
pub const GEODP_FACT_DISCREPANCY_EXACT: i32 = 65;

/// Total: `GEODP_OPTION_TOTAL`. The guarantee is then the weaker one, for replacing records by as many others.
pub const GEODP_FACT_PUBLIC_TOTAL: i32 = 90;
/// Total: the number of records by the measurements alone. Absent if they do not determine it.
pub const GEODP_FACT_NOISY_TOTAL: i32 = 91;
/// Total: 1 if noise cannot explain how far the measurements are from it.
pub const GEODP_FACT_TOTAL_LOOKS_WRONG: i32 = 92;
/// Total: the ε that was spent, if the budget has one.
pub const GEODP_FACT_SPENT_EPSILON: i32 = 93;
/// Total: the δ that was spent, likewise.
pub const GEODP_FACT_SPENT_DELTA: i32 = 94;
/// Total: the ρ that was spent, likewise.
pub const GEODP_FACT_SPENT_RHO: i32 = 95;

/// Stream: the plan's steps. Absent for one release. A plan's accuracy then runs over every step, and an estimate's is its step's.
pub const GEODP_FACT_STEPS: i32 = 100;
/// Stream: how many of the latest steps an answer counts. Absent if it counts them all.
pub const GEODP_FACT_WINDOW: i32 = 101;
/// Stream: the step that a measurement is of, or the latest that a stream has taken; from 1.
pub const GEODP_FACT_STEP: i32 = 102;
/// Guarantee: in a stream, the fewest steps between one person's records. Absent if they may share a step.
pub const GEODP_FACT_MIN_GAP: i32 = 103;
/// Guarantee: the most records of one person in any one cell. Absent if only their records in all are limited.
pub const GEODP_FACT_PER_CELL: i32 = 104;

/// Whole fit: the number of records in its data set.
pub const GEODP_FACT_RECORDS: i32 = 105;
/// Whole fit: how many of them are distinct, which is the rows that `geodp_estimate_records` writes.
pub const GEODP_FACT_RECORD_ROWS: i32 = 106;
/// Whole fit: 1 if the progress callback stopped its search. The call then succeeds, with the data set that it had.
pub const GEODP_FACT_CANCELLED: i32 = 107;

/// Fit: 1 if it moved the total or a one-way margin far outside its own interval. It takes `GEODP_OPTION_ROOMY`.
/// The next four are absent if not.
pub const GEODP_FACT_MOVED: i32 = 110;
/// Fit: the axis whose margin moved most, from 0. Absent if the total moved.
pub const GEODP_FACT_MOVED_AXIS: i32 = 111;
/// Fit: what the fitted answers add up to there.
pub const GEODP_FACT_MOVED_FITTED: i32 = 112;
/// Fit: what the unbiased answers add up to there.
pub const GEODP_FACT_MOVED_UNBIASED: i32 = 113;
/// Fit: the standard error of that.
pub const GEODP_FACT_MOVED_STD_ERROR: i32 = 114;

/// Numbers that describe a result. A call that takes one replaces all of it. Like options, it may be copied.
#[repr(C)]
pub struct geodp_facts {
    opaque: [MaybeUninit<u8>; 384],
}

/// More than any call reports.
const CAPACITY: usize = 40;

#[derive(Clone, Copy)]
pub(crate) struct Facts {
    /// Zero where the slot is free.
    keys: [u8; CAPACITY],
    values: [[u8; 8]; CAPACITY],
}

impl Handle for geodp_facts {
    type State = Facts;
    const TAG: [u8; 8] = *b"geodpFCT";
    const INVALID: &str = "the call needs a geodp_facts to fill";
    const COPYABLE: bool = true;
}

/// The value of a `GEODP_FACT_` key; NaN if the call that filled `facts` did not report it, or failed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_fact(facts: Option<&geodp_facts>, key: i32) -> f64 {
    let slots = peek(facts).into_iter().flat_map(|facts| facts.keys.iter().zip(&facts.values));
    let found = slots.take_while(|(stored, _)| **stored != 0).find(|(stored, _)| i32::from(**stored) == key);
    found.map_or(f64::NAN, |(_, value)| f64::from_ne_bytes(*value))
}

impl Facts {
    pub const NONE: Self = Self { keys: [0; _], values: [[0; _]; _] };

    /// Adds or replaces a fact.
    pub fn set(&mut self, key: i32, value: impl Into<f64>) -> &mut Self {
        let mut slots = self.keys.iter_mut().zip(&mut self.values);
        let value = value.into();
        let slot = slots.find(|(stored, _)| [0, key].contains(&i32::from(**stored)));
        // An absent fact reads as NaN already, so it needs no slot.
        if let Some(slot) = slot.filter(|(stored, _)| **stored != 0 || !value.is_nan()) {
            (*slot.0, *slot.1) = (key as u8, value.to_ne_bytes());
        }
        self
    }

    pub fn set_some(&mut self, key: i32, value: Option<f64>) -> &mut Self {
        self.set(key, value.unwrap_or(f64::NAN))
    }

    pub fn loss(&mut self, loss: PrivacyLoss) -> &mut Self {
        let keys = [GEODP_FACT_EPSILON, GEODP_FACT_DELTA, GEODP_FACT_RHO];
        parameters(loss, keys).fold(self, |facts, (key, value)| facts.set(key, value))
    }

    pub fn contributions(&mut self, contributions: Contributions) -> &mut Self {
        if contributions.min_gap() > 0 {
            self.set(GEODP_FACT_MIN_GAP, contributions.min_gap());
        }
        self.set_some(GEODP_FACT_PER_CELL, contributions.per_cell().map(f64::from))
            .set(GEODP_FACT_CONTRIBUTIONS, contributions.limit())
            .set(GEODP_FACT_CONTRIBUTIONS_ENFORCED, contributions.is_enforced())
    }

    pub fn guarantee(&mut self, guarantee: Guarantee) -> &mut Self {
        self.loss(guarantee.loss)
            .contributions(guarantee.contributions)
            .set(GEODP_FACT_NEIGHBOURS, guarantee.neighbours == Neighbours::Replace)
            .set(GEODP_FACT_PROVEN, guarantee.proven)
            .set(GEODP_FACT_DISTANCE, guarantee.distance)
    }

    pub fn variances(&mut self, total: f64, largest: f64) -> &mut Self {
        self.set(GEODP_FACT_TOTAL_VARIANCE, total).set(GEODP_FACT_MAX_VARIANCE, largest)
    }

    pub fn accuracy(&mut self, accuracy: Accuracy) -> &mut Self {
        self.variances(accuracy.total_variance, accuracy.max_variance)
            .set(GEODP_FACT_OBJECTIVE_VALUE, accuracy.objective)
            .set_some(GEODP_FACT_LOWER_BOUND, accuracy.lower_bound)
    }

    pub fn shape(&mut self, workload: &geodp::Workload) -> &mut Self {
        self.set(GEODP_FACT_QUERIES, workload.queries() as f64).set(GEODP_FACT_CELLS, workload.cells())
    }

    pub fn plan(&mut self, plan: &geodp::Plan) -> &mut Self {
        self.shape(plan.workload())
            .set(GEODP_FACT_RANK, plan.rank() as f64)
            .set(GEODP_FACT_METHOD, plan.method() as u8)
            .set(GEODP_FACT_OBJECTIVE, plan.objective() as u8)
            .set(GEODP_FACT_COPIES, plan.copies())
            .set(GEODP_FACT_BIAS_PER_RECORD, plan.bias_per_record())
            .set(GEODP_FACT_VARIANCE_IS_ESTIMATE, plan.variance_is_estimate())
            .strategy(plan.strategy())
    }

    /// What even a stripped plan says.
    pub fn strategy(&mut self, strategy: &geodp::Strategy) -> &mut Self {
        if let Ok(Some(timeline)) = strategy.timeline() {
            self.set(GEODP_FACT_STEPS, timeline.steps())
                .set_some(GEODP_FACT_WINDOW, timeline.window().map(f64::from));
        }
        self.set(GEODP_FACT_PROVEN, strategy.is_proven())
    }

    pub fn report(&mut self, report: Report) -> &mut Self {
        self.guarantee(report.guarantee)
            .accuracy(report.accuracy)
            .set(GEODP_FACT_BIASED, report.fit.is_some());
        report.total.into_iter().fold(&mut *self, Self::total);
        report.fit.into_iter().fold(self, Self::fit)
    }

    /// What a whole fit changes in a [`Self::report`].
    pub fn whole(&mut self, fit: Fit) -> &mut Self {
        self.set_some(GEODP_FACT_DUALITY_GAP, None)
            .set(GEODP_FACT_RECORDS, fit.records as f64)
            .set(GEODP_FACT_RECORD_ROWS, fit.rows as f64)
            .set(GEODP_FACT_CANCELLED, fit.cancelled)
    }

    fn total(&mut self, total: PublicTotal) -> &mut Self {
        self.set(GEODP_FACT_PUBLIC_TOTAL, total.records as f64)
            .set_some(GEODP_FACT_NOISY_TOTAL, total.noisy)
            .set(GEODP_FACT_TOTAL_LOOKS_WRONG, total.looks_wrong);
        let keys = [GEODP_FACT_SPENT_EPSILON, GEODP_FACT_SPENT_DELTA, GEODP_FACT_SPENT_RHO];
        parameters(total.spent.loss, keys).fold(self, |facts, (key, value)| facts.set(key, value))
    }

    fn fit(&mut self, fit: Fit) -> &mut Self {
        self.set(GEODP_FACT_CONVERGED, fit.converged)
            .set(GEODP_FACT_ITERATIONS, fit.iterations)
            .set(GEODP_FACT_DUALITY_GAP, fit.duality_gap)
            .set(GEODP_FACT_BOUND_LOOKS_SMALL, fit.bound_looks_small)
            .set(GEODP_FACT_MOVED, fit.moved.is_some());
        fit.moved.into_iter().fold(self, Self::moved)
    }

    fn moved(&mut self, moved: Moved) -> &mut Self {
        self.set_some(GEODP_FACT_MOVED_AXIS, moved.axis.map(|axis| axis as f64))
            .set(GEODP_FACT_MOVED_FITTED, moved.fitted)
            .set(GEODP_FACT_MOVED_UNBIASED, moved.unbiased)
            .set(GEODP_FACT_MOVED_STD_ERROR, moved.std_error)
    }
}

/// Fills the caller's facts, if they want them.
pub(crate) fn tell(out: Option<&mut geodp_facts>, fill: impl FnOnce(&mut Facts) -> &mut Facts) {
    if let Some(out) = out {
        let mut facts = Facts::NONE;
        store(out, *fill(&mut facts));
    }
}

impl geodp_facts {
    pub(crate) fn new(fill: impl FnOnce(&mut Facts) -> &mut Facts) -> Self {
        let mut out = Self { opaque: [MaybeUninit::new(0); _] };
        tell(Some(&mut out), fill);
        out
    }
}

impl crate::call::Call {
    /// Facts to [`tell`] later, or null. Until then they hold none.
    pub fn facts<'f>(
        &mut self,
        out: Option<&'f mut geodp_facts>,
    ) -> crate::Result<Option<&'f mut geodp_facts>> {
        out.map(|out| self.fresh(Some(out))).transpose()
    }
}
