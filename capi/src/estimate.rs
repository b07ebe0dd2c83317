//! From measurements to answers.

use core::ffi::c_void;
use core::mem::MaybeUninit;

use geodp::{Answers, Estimator, Measurement, Packed, Projection, SimulateOptions};

use crate::call::{Call, Span, put, required};
use crate::facts::*;
use crate::handle::{Handle, store};
use crate::options::{GEODP_OPTION_ALLOW_UNPROVEN, GEODP_OPTION_MIN_GAP, Options, geodp_options};
use crate::plan::{geodp_plan, size_from_plan};
use crate::status::*;

/// Where answers go. Leave NULL each array that you do not want, other than `answers`.
#[repr(C)]
#[derive(Clone, Copy, Debug)]
pub struct geodp_answers {
    /// The length of the next four arrays, which must be the number of queries.
    pub queries: usize,
    /// The private answers.
    pub answers: *mut f64,
    /// The standard errors of the unbiased answers, before any projection.
    pub std_errors: *mut f64,
    /// The lower ends of the 95% intervals.
    pub lower: *mut f64,
    /// Their upper ends.
    pub upper: *mut f64,
    /// The length of `histogram`, which must be the number of cells.
    pub cells: usize,
    /// The histogram that a projection fitted.
    pub histogram: *mut f64,
}

impl Call {
    pub unsafe fn answers<'a>(&mut self, arrays: Option<&geodp_answers>) -> Result<Answers<'a>> {
        let arrays = *required(arrays)?;
        let mut out = Answers::new(self.output(arrays.answers, arrays.queries)?);
        out.std_errors = self.optional(arrays.std_errors, arrays.queries)?;
        out.lower = self.optional(arrays.lower, arrays.queries)?;
        out.upper = self.optional(arrays.upper, arrays.queries)?;
        out.histogram = self.optional(arrays.histogram, arrays.cells)?;
        Ok(out)
    }
}

/// The sum of any number of measurements of one plan, in constant memory. It borrows that memory and the plan's bytes.
#[repr(C)]
pub struct geodp_estimator {
    opaque: [MaybeUninit<u8>; 896],
}

pub(crate) struct Summing {
    pub estimator: Estimator<'static>,
    memory: Span,
}

impl Handle for geodp_estimator {
    type State = Summing;
    const TAG: [u8; 8] = *b"geodpEST";
    const INVALID: &str =
        "this is not an estimator: call geodp_estimator_init first, and do not move or copy it";

    fn borrows(summing: &Summing) -> (Span, Span) {
        (Span::of(summing.estimator.plan().as_bytes()), summing.memory)
    }
}

/// The memory that an estimator needs.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_estimator_size(plan: Option<&geodp_plan>) -> u64 {
    size_from_plan(plan, |plan| plan.estimator_size())
}

/// Starts a sum of no measurements.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_estimator_init(
    estimator: Option<&mut geodp_estimator>,
    plan: Option<&geodp_plan>,
    memory: *mut c_void,
    memory_size: usize,
    error: Option<&mut geodp_error>,
) -> i32 {
    Call::run(error, |call| {
        let (handle, plan) = (call.fresh(estimator)?, call.get(plan)?.whole()?);
        let buffer = call.memory(memory, memory_size)?;
        store(handle, Summing { memory: Span::of(buffer), estimator: Estimator::new(plan, buffer)? });
        Ok(())
    })
}

/// Adds a measurement, whose bytes are free again afterwards. Adding one twice counts its records twice, so check a
/// fleet's tags with `geodp_measurement_describe`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_estimator_add(
    estimator: Option<&mut geodp_estimator>,
    measurement: *const c_void,
    measurement_size: usize,
    error: Option<&mut geodp_error>,
) -> i32 {
    Call::run(error, |call| {
        let summing = call.get_mut(estimator)?;
        Ok(summing.estimator.add(&Measurement::open(call.bytes(measurement, measurement_size)?)?)?)
    })
}

/// Adds the noisy halves of a fleet's two servers, in either order. The guarantee is the weaker of theirs. Halves that cover
/// different reports, periods or plans, or come from one server, give `GEODP_MISMATCH`, and the sum stays as it was.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_estimator_add_halves(
    estimator: Option<&mut geodp_estimator>,
    first: *const c_void,
    first_size: usize,
    second: *const c_void,
    second_size: usize,
    error: Option<&mut geodp_error>,
) -> i32 {
    Call::run(error, |call| {
        let summing = call.get_mut(estimator)?;
        let first = Measurement::open(call.bytes(first, first_size)?)?;
        let second = Measurement::open(call.bytes(second, second_size)?)?;
        Ok(summing.estimator.add_halves(&first, &second)?)
    })
}

/// Adds a packed measurement. The options must have the budget, neighbours and contributions that it was measured with.
/// Others, another plan, or a damaged frame are refused, and the sum stays as it was.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_estimator_add_packed(
    estimator: Option<&mut geodp_estimator>,
    options: Option<&geodp_options>,
    frame: *const c_void,
    frame_size: usize,
    error: Option<&mut geodp_error>,
) -> i32 {
    Call::run(error, |call| {
        let summing = call.get_mut(estimator)?;
        let options = call.options(options)?;
        let packed = Packed::open(call.bytes(frame, frame_size)?)?;
        let limit = options.contributions()?;
        Ok(summing.estimator.add_packed(&packed, options.loss()?, options.neighbours(), limit)?)
    })
}

/// The scratch that `geodp_estimate` needs. It fails if the projection does not suit the plan, so ask before measuring.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_estimate_size(
    plan: Option<&geodp_plan>,
    options: Option<&geodp_options>,
    scratch_size: Option<&mut u64>,
    error: Option<&mut geodp_error>,
) -> i32 {
    Call::run(error, |call| {
        let (plan, options) = (call.get(plan)?.whole()?, call.options(options)?);
        put(scratch_size, plan.estimate_size(&options.estimating(), options.backend())?)
    })
}

/// Writes the answers. It costs no privacy, so call it any number of times, with any projection.
///
/// `facts`, which may be NULL, gets the shape, plan, accuracy and fit, and the weakest of the measurements' guarantees.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_estimate(
    estimator: Option<&geodp_estimator>,
    options: Option<&geodp_options>,
    answers: Option<&geodp_answers>,
    facts: Option<&mut geodp_facts>,
    scratch: *mut c_void,
    scratch_size: usize,
    error: Option<&mut geodp_error>,
) -> i32 {
    Call::run(error, |call| {
        let (facts, summing, options) = (call.facts(facts)?, call.get(estimator)?, call.options(options)?);
        estimate(
            &summing.estimator,
            options,
            &mut call.answers(answers)?,
            facts,
            call.memory(scratch, scratch_size)?,
        )
    })
}

/// The entries that the list of `geodp_estimate_records` needs. It fails unless the options have `GEODP_PROJECTION_WHOLE`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_records_length(
    plan: Option<&geodp_plan>,
    options: Option<&geodp_options>,
    length: Option<&mut u64>,
    error: Option<&mut geodp_error>,
) -> i32 {
    Call::run(error, |call| {
        let plan = call.get(plan)?.whole()?;
        let options = call.options(options)?;
        put(length, plan.records_length(&options.estimating())? as u64)
    })
}

/// `geodp_estimate` with `GEODP_PROJECTION_WHOLE`, which also writes the data set that has those answers. It is faithful
/// only on the queries that were measured.
///
/// Each row of `records` is a bin for every axis, and then how many records have those bins. The first
/// `GEODP_FACT_RECORD_ROWS` of `facts` are written: distinct, and in increasing order.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_estimate_records(
    estimator: Option<&geodp_estimator>,
    options: Option<&geodp_options>,
    answers: Option<&geodp_answers>,
    records: *mut u32,
    records_length: usize,
    facts: Option<&mut geodp_facts>,
    scratch: *mut c_void,
    scratch_size: usize,
    error: Option<&mut geodp_error>,
) -> i32 {
    Call::run(error, |call| {
        let facts = call.fresh(facts)?;
        let summing = call.get(estimator)?;
        let options = call.options(options)?;
        let mut out = call.answers(answers)?;
        // The core would take an empty list for one that is not wanted.
        let needs_none = summing.estimator.plan().records_length(&options.estimating())? == 0;
        let no_room = Failure::invalid("there is no room for records: ask geodp_records_length");
        ensure(records_length > 0 || needs_none, no_room)?;
        out.records = call.output(records, records_length)?;
        estimate(&summing.estimator, options, &mut out, Some(facts), call.memory(scratch, scratch_size)?)
    })
}

pub(crate) fn estimate(
    estimator: &Estimator,
    options: &Options,
    out: &mut Answers,
    facts: Option<&mut geodp_facts>,
    scratch: &mut [u8],
) -> Result {
    let estimating = options.estimating();
    let report = options.work(scratch, |work| estimator.estimate(&estimating, out, work))?;
    let whole = report.fit.filter(|_| estimating.projection == Projection::Whole);
    tell(facts, |facts| whole.into_iter().fold(facts.plan(estimator.plan()).report(report), Facts::whole));
    Ok(())
}

fn simulating(options: &Options, trials: u32, seed: u64) -> SimulateOptions {
    let mut simulating = SimulateOptions::new(trials, seed);
    simulating.neighbours = options.neighbours();
    simulating.allow_unproven = options.flag(GEODP_OPTION_ALLOW_UNPROVEN);
    simulating.min_gap = options.integer(GEODP_OPTION_MIN_GAP).unwrap_or(0) as u32;
    simulating.estimate = options.estimating();
    simulating
}

/// The scratch that `geodp_simulate` needs, for any number of trials.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_simulate_size(
    plan: Option<&geodp_plan>,
    options: Option<&geodp_options>,
    scratch_size: Option<&mut u64>,
    error: Option<&mut geodp_error>,
) -> i32 {
    Call::run(error, |call| {
        let (plan, options) = (call.get(plan)?.whole()?, call.options(options)?);
        put(scratch_size, geodp::simulate_size(plan, &simulating(options, 1, 0), options.backend())?)
    })
}

/// NOT PRIVATE. Releases a saved tally of test data `trials` times, and compares with its true answers. `facts` gets the
/// simulation's. `bias`, which may be NULL, gets each query's mean error.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_simulate(
    plan: Option<&geodp_plan>,
    options: Option<&geodp_options>,
    test_tally: *const c_void,
    test_tally_size: usize,
    trials: u32,
    seed: u64,
    bias: *mut f64,
    queries: usize,
    facts: Option<&mut geodp_facts>,
    scratch: *mut c_void,
    scratch_size: usize,
    error: Option<&mut geodp_error>,
) -> i32 {
    Call::run(error, |call| {
        let (facts, plan, options) = (call.fresh(facts)?, call.get(plan)?.whole()?, call.options(options)?);
        let (tally, bias) = (call.bytes(test_tally, test_tally_size)?, call.optional(bias, queries)?);
        let (loss, simulating) = (options.loss()?, simulating(options, trials, seed));
        let scratch = call.memory(scratch, scratch_size)?;
        let seen =
            options.work(scratch, |work| geodp::simulate(plan, tally, loss, &simulating, bias, work))?;
        tell(Some(facts), |facts| {
            facts
                .set(GEODP_FACT_MEAN_TOTAL_SQUARED_ERROR, seen.mean_total_squared_error)
                .set(GEODP_FACT_STANDARD_ERROR, seen.standard_error)
                .set(GEODP_FACT_MEAN_MAX_ERROR, seen.mean_max_error)
                .set(GEODP_FACT_COVERAGE, seen.coverage)
                .set(GEODP_FACT_JOINT_COVERAGE, seen.joint_coverage)
        });
        Ok(())
    })
}
