//! Plans.

use std::ffi::{c_char, c_void};

use geodp_host::Plan;

use crate::call::{array, lend_bytes, object, text};
use crate::error::geodp_host_error;
use crate::options::{geodp_host_options, options_of};

/// A strategy for a workload, with its domain and labels. It is public, and serves any number of releases.
pub struct geodp_host_plan(pub(crate) Plan);

/// Finds a strategy for a workload such as "prefix:age,identity:region", or opens the saved plan of that name. A
/// publication is a workload too: give the name of its .json file, or the JSON itself. It reads no data and spends nothing: the budget only picks the family of noise.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_host_plan_new(
    workload: *const c_char,
    options: Option<&geodp_host_options>,
    error: Option<&mut Option<Box<geodp_host_error>>>,
) -> Option<Box<geodp_host_plan>> {
    object(error, || Plan::new(text(workload, "workload")?, options_of(options)?).map(geodp_host_plan))
}

/// Opens the bytes of a saved plan. One that has no domain takes that of the options.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_host_plan_new_saved(
    bytes: *const c_void,
    size: usize,
    options: Option<&geodp_host_options>,
    error: Option<&mut Option<Box<geodp_host_error>>>,
) -> Option<Box<geodp_host_plan>> {
    object(error, || {
        Plan::open(array(bytes.cast(), size, "bytes")?, options_of(options)?).map(geodp_host_plan)
    })
}

/// Its bytes, as `geodp plan -o` saves them and as geodp.h opens them.
#[unsafe(no_mangle)]
pub extern "C" fn geodp_host_plan_bytes(
    plan: Option<&geodp_host_plan>,
    size: Option<&mut usize>,
) -> *const u8 {
    lend_bytes(plan.map(|plan| plan.0.as_bytes()), size)
}

/// Ends a plan. Data and reports that were made with it stay usable.
#[unsafe(no_mangle)]
pub extern "C" fn geodp_host_plan_free(plan: Option<Box<geodp_host_plan>>) {
    drop(plan);
}
