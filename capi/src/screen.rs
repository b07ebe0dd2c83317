//! Reports from devices that may be broken.

use core::ffi::c_void;

use geodp::{Measurement, Packed, Screen};

use crate::call::{Call, put};
use crate::estimate::geodp_estimator;
use crate::options::geodp_options;
use crate::plan::geodp_plan;
use crate::status::*;

/// Adds a measurement, whole or packed, only if an honest device could have sent it. An honest one fails once in 2^60.
///
/// The options have the fleet's budget, neighbours and contributions. `max_records` is the most in one report, or 0 for
/// about 10^15. Other terms or another plan give `GEODP_MISMATCH`; damage, or a scale that belies the terms,
/// `GEODP_DAMAGED`; and a value beyond that many records and the noise, `GEODP_TOO_LARGE`. The sum then stays as it was.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_estimator_add_screened(
    estimator: Option<&mut geodp_estimator>,
    options: Option<&geodp_options>,
    max_records: u64,
    report: *const c_void,
    report_size: usize,
    error: Option<&mut geodp_error>,
) -> i32 {
    Call::run(error, |call| {
        let sum = &mut call.get_mut(estimator)?.estimator;
        let options = call.options(options)?;
        let report = call.bytes(report, report_size)?;
        let mut screen = Screen::new(options.loss()?);
        screen.neighbours = options.neighbours();
        screen.contributions = options.contributions()?;
        if max_records > 0 {
            screen.max_records = max_records;
        }
        sum.screen(report, &screen)?;
        if !Packed::is_packed(report) {
            return Ok(sum.add(&Measurement::open(report)?)?);
        }
        Ok(sum.add_packed(&Packed::open(report)?, screen.loss, screen.neighbours, screen.contributions)?)
    })
}

/// The size of the packed measurement that `bytes` starts with, so that frames can be laid end to end.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_packed_length(
    plan: Option<&geodp_plan>,
    bytes: *const c_void,
    size: usize,
    frame_size: Option<&mut usize>,
    error: Option<&mut geodp_error>,
) -> i32 {
    Call::run(error, |call| {
        let plan = call.get(plan)?;
        put(frame_size, Packed::length(call.bytes(bytes, size)?, plan.strategy())?)
    })
}
