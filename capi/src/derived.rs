//! Choosing a budget, and statistics made from answers. None of it costs any privacy.

use core::ffi::c_void;

use geodp::Interval;

use crate::call::{Call, put};
use crate::facts::{GEODP_FACT_DISTANCE, geodp_facts, tell};
use crate::options::geodp_options;
use crate::plan::geodp_plan;
use crate::status::geodp_error;

/// A value with the ends of its 95% interval.
#[repr(C)]
#[derive(Clone, Copy, Debug, Default)]
pub struct geodp_interval {
    /// The best guess.
    pub value: f64,
    /// The lower end.
    pub lower: f64,
    /// The upper end.
    pub upper: f64,
}

/// Reports the least budget at which the standard error is at most `target`: its root mean square over the queries, or
/// the largest if the plan is for the worst query. The options' budget gives the kind, and any δ.
/// `geodp_plan_accuracy_size` sizes the scratch.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_plan_budget_for_error(
    plan: Option<&geodp_plan>,
    options: Option<&geodp_options>,
    target: f64,
    facts: Option<&mut geodp_facts>,
    scratch: *mut c_void,
    scratch_size: usize,
    error: Option<&mut geodp_error>,
) -> i32 {
    Call::run(error, |call| {
        let (facts, plan, options) = (call.fresh(facts)?, call.get(plan)?.whole()?, call.options(options)?);
        let (like, neighbours, contributions) =
            (options.loss()?, options.neighbours(), options.contributions()?);
        let scratch = call.memory(scratch, scratch_size)?;
        let loss = options
            .work(scratch, |work| plan.loss_for_error(target, like, neighbours, contributions, work))?;
        tell(Some(facts), |facts| facts.loss(loss));
        Ok(())
    })
}

/// Reports the total budget spent on a person who is in this many releases, each with the options' budget. A δ stays as
/// it is, for them all. With timing-safe noise it reports their total distance too, which that δ does not cover.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_plan_budget_after(
    plan: Option<&geodp_plan>,
    options: Option<&geodp_options>,
    releases: u32,
    facts: Option<&mut geodp_facts>,
    error: Option<&mut geodp_error>,
) -> i32 {
    Call::run(error, |call| {
        let (facts, plan, options) = (call.fresh(facts)?, call.get(plan)?, call.options(options)?);
        let loss = plan.strategy().loss_after(releases, options.loss()?)?;
        let promise =
            options.measuring().timing_safe.then(|| options.guarantee(plan.strategy())).transpose()?;
        let distance = promise.map_or(0.0, |promise| promise.distance_after(releases));
        tell(Some(facts), |facts| facts.loss(loss).set(GEODP_FACT_DISTANCE, distance));
        Ok(())
    })
}

/// Divides the answer to a sum by the answer to a count, when each record adds from `least` to `most` to the sum. If the
/// count cannot be told from zero, the interval is all of that range.
#[unsafe(no_mangle)]
pub extern "C" fn geodp_mean(
    sum: geodp_interval,
    count: geodp_interval,
    least: f64,
    most: f64,
    mean: Option<&mut geodp_interval>,
    error: Option<&mut geodp_error>,
) -> i32 {
    Call::run(error, |_| {
        let translate = |geodp_interval { value, lower, upper }| Interval { value, lower, upper };
        let Interval { value, lower, upper } = geodp::mean(translate(sum), translate(count), least, most)?;
        put(mean, geodp_interval { value, lower, upper })
    })
}

/// Finds the first bin at which a CDF reaches `level` of its last entry, such as 0.5 for the median. The arrays are the
/// answers to `bins` prefix queries, and the ends of their intervals. The results are bins, counted from zero.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_quantile(
    answers: *const f64,
    lower: *const f64,
    upper: *const f64,
    bins: usize,
    level: f64,
    quantile: Option<&mut geodp_interval>,
    error: Option<&mut geodp_error>,
) -> i32 {
    Call::run(error, |call| {
        let (answers, lower, upper) =
            (call.input(answers, bins)?, call.input(lower, bins)?, call.input(upper, bins)?);
        let Interval { value, lower, upper } = geodp::quantile(answers, lower, upper, level)?;
        put(quantile, geodp_interval { value: value as f64, lower: lower as f64, upper: upper as f64 })
    })
}
