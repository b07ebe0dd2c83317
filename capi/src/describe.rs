//! What workloads, plans and measurements say about themselves. All of it is public.

use core::ffi::c_void;

use geodp::Measurement;

use crate::call::{Call, put, put_bytes};
use crate::facts::*;
use crate::handle::store;
use crate::options::geodp_options;
use crate::plan::{geodp_plan, size_from_plan};
use crate::status::*;
use crate::workload::{Stage, geodp_workload};

/// The bytes in a plan's hash.
pub const GEODP_HASH_SIZE: usize = 32;

/// Independent noise of one size, on every cell or on every query.
#[repr(C)]
#[derive(Clone, Copy, Debug)]
pub struct geodp_baseline {
    /// Such as "laplace per cell".
    pub name: [core::ffi::c_char; 32],
    /// The sum of the queries' variances.
    pub total_variance: f64,
    /// The largest of them.
    pub max_variance: f64,
}

/// Reports a finished workload's shape.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_workload_describe(
    workload: Option<&geodp_workload>,
    facts: Option<&mut geodp_facts>,
    error: Option<&mut geodp_error>,
) -> i32 {
    Call::run(error, |call| {
        let (facts, workload) = (call.fresh(facts)?, call.workload(workload)?);
        tell(Some(facts), |facts| facts.shape(&workload));
        Ok(())
    })
}

/// Lists what the textbook mechanisms would give at the options' budget, to compare a plan with.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_workload_baselines(
    workload: Option<&geodp_workload>,
    options: Option<&geodp_options>,
    baselines: *mut geodp_baseline,
    capacity: usize,
    count: Option<&mut usize>,
    error: Option<&mut geodp_error>,
) -> i32 {
    Call::run(error, |call| {
        let (workload, options) = (call.workload(workload)?, call.options(options)?);
        let all =
            geodp::baselines(&workload, options.loss()?, options.neighbours(), options.contributions()?)?;
        let translated = all.map(|baseline| {
            let mut name = [0; _];
            write_text(baseline.name, &mut name);
            geodp_baseline {
                name,
                total_variance: baseline.total_variance,
                max_variance: baseline.max_variance,
            }
        });
        call.list(translated, (baselines, capacity), count)
    })
}

/// Reports the shape, the plan's facts, a stream's, and `GEODP_FACT_PROVEN`; the last two alone for a plan open for measuring
/// only. If its choices were made for one budget, that is here as ε, δ or ρ. It is private at other budgets too.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_plan_describe(
    plan: Option<&geodp_plan>,
    facts: Option<&mut geodp_facts>,
    error: Option<&mut geodp_error>,
) -> i32 {
    Call::run(error, |call| {
        let (facts, plan) = (call.fresh(facts)?, call.get(plan)?);
        tell(Some(facts), |facts| match plan.whole() {
            Ok(plan) => plan.tuned_for().into_iter().fold(facts.plan(plan), Facts::loss),
            Err(_) => facts.strategy(plan.strategy()),
        });
        Ok(())
    })
}

/// The scratch that `geodp_plan_accuracy` needs.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_plan_accuracy_size(plan: Option<&geodp_plan>) -> u64 {
    size_from_plan(plan, |plan| plan.accuracy_size())
}

/// Reports the shape, the plan's facts, and the guarantee and accuracy that measuring with these options will have. It
/// fails if the plan's noise cannot meet the budget.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_plan_accuracy(
    plan: Option<&geodp_plan>,
    options: Option<&geodp_options>,
    facts: Option<&mut geodp_facts>,
    scratch: *mut c_void,
    scratch_size: usize,
    error: Option<&mut geodp_error>,
) -> i32 {
    Call::run(error, |call| {
        let (facts, plan, options) = (call.fresh(facts)?, call.get(plan)?.whole()?, call.options(options)?);
        let promise = options.guarantee(plan.strategy())?;
        let loss = promise.calibrated_loss()?;
        let scratch = call.memory(scratch, scratch_size)?;
        let accuracy = options
            .work(scratch, |work| plan.accuracy(loss, promise.neighbours, promise.contributions, work))?;
        tell(Some(facts), |facts| facts.plan(plan).accuracy(accuracy).guarantee(promise));
        Ok(())
    })
}

/// Lists each term's `GEODP_FACT_QUERIES`, and its total and largest variance with these options, without its weights.
/// `geodp_plan_accuracy_size` sizes the scratch.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_plan_terms(
    plan: Option<&geodp_plan>,
    options: Option<&geodp_options>,
    terms: *mut geodp_facts,
    capacity: usize,
    count: Option<&mut usize>,
    scratch: *mut c_void,
    scratch_size: usize,
    error: Option<&mut geodp_error>,
) -> i32 {
    Call::run(error, |call| {
        let (plan, options) = (call.get(plan)?.whole()?, call.options(options)?);
        let promise = options.guarantee(plan.strategy())?;
        let loss = promise.calibrated_loss()?;
        let mut slots = call.output(terms, capacity)?.iter_mut();
        let mut total = 0;
        options.work(call.memory(scratch, scratch_size)?, |work| {
            plan.visit_terms(loss, promise.neighbours, promise.contributions, work, |term| {
                tell(slots.next(), |facts| {
                    facts
                        .set(GEODP_FACT_QUERIES, term.queries as f64)
                        .variances(term.total_variance, term.max_variance)
                });
                total += 1;
            })
        })?;
        put(count, total)
    })
}

/// Lists the methods that auto tried: each one's `GEODP_FACT_METHOD`, and its total and largest variance at the budget
/// that the plan was made for, with one record a person.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_plan_candidates(
    plan: Option<&geodp_plan>,
    candidates: *mut geodp_facts,
    capacity: usize,
    count: Option<&mut usize>,
    error: Option<&mut geodp_error>,
) -> i32 {
    Call::run(error, |call| {
        let translated = call.get(plan)?.whole()?.candidates().map(|tried| {
            geodp_facts::new(|facts| {
                facts
                    .set(GEODP_FACT_METHOD, tried.method as u8)
                    .variances(tried.total_variance, tried.max_variance)
            })
        });
        call.list(translated, (candidates, capacity), count)
    })
}

/// Lists the number of bins on each axis.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_plan_axes(
    plan: Option<&geodp_plan>,
    axis_sizes: *mut u32,
    capacity: usize,
    count: Option<&mut usize>,
    error: Option<&mut geodp_error>,
) -> i32 {
    Call::run(error, |call| {
        let sizes = call.get(plan)?.strategy().axis_sizes();
        call.list(sizes, (axis_sizes, capacity), count)
    })
}

/// Opens the workload that the plan answers. It borrows the plan's bytes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_plan_workload(
    plan: Option<&geodp_plan>,
    workload: Option<&mut geodp_workload>,
    error: Option<&mut geodp_error>,
) -> i32 {
    Call::run(error, |call| {
        store(call.fresh(workload)?, Stage::Finished(*call.get(plan)?.whole()?.workload()));
        Ok(())
    })
}

/// Points to the notes that the plan was made with, inside its bytes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_plan_notes(
    plan: Option<&geodp_plan>,
    notes: Option<&mut *const u8>,
    size: Option<&mut usize>,
    error: Option<&mut geodp_error>,
) -> i32 {
    Call::run(error, |call| put_bytes(notes, size, call.get(plan)?.whole()?.notes()))
}

/// Writes the `GEODP_HASH_SIZE` bytes that identify the strategy and its domain. Stripping a plan keeps them.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_plan_hash(
    plan: Option<&geodp_plan>,
    hash: *mut u8,
    error: Option<&mut geodp_error>,
) -> i32 {
    Call::run(error, |call| {
        let own = call.get(plan)?.strategy().hash();
        write_hash(own, call.output(hash, GEODP_HASH_SIZE)?);
        Ok(())
    })
}

fn write_hash(hash: &[u8; GEODP_HASH_SIZE], out: &mut [u8]) {
    out.iter_mut().zip(hash).for_each(|(slot, byte)| *slot = *byte);
}

/// Checks a measurement. `facts` gets its guarantee and any step, `plan_hash` the `GEODP_HASH_SIZE` bytes of its plan's hash, and
/// `tag` a pointer to its tag. Each of the three may be NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_measurement_describe(
    measurement: *const c_void,
    measurement_size: usize,
    facts: Option<&mut geodp_facts>,
    plan_hash: *mut u8,
    tag: Option<&mut *const u8>,
    tag_size: Option<&mut usize>,
    error: Option<&mut geodp_error>,
) -> i32 {
    Call::run(error, |call| {
        let (facts, measurement) =
            (call.facts(facts)?, Measurement::open(call.bytes(measurement, measurement_size)?)?);
        write_hash(measurement.plan_hash(), call.optional(plan_hash, GEODP_HASH_SIZE)?);
        tell(facts, |facts| {
            facts
                .guarantee(measurement.guarantee())
                .set_some(GEODP_FACT_STEP, measurement.step().map(f64::from))
        });
        if tag.is_some() { put_bytes(tag, tag_size, measurement.tag()) } else { Ok(()) }
    })
}
