//! Making, opening and saving plans.

use core::ffi::c_void;
use core::mem::MaybeUninit;

use geodp::{Backend, Plan, PlanOptions, PlanSizes, PrivacyLoss, Strategy, Workload, Workspace};

use crate::call::{Call, Span, put, put_bytes};
use crate::handle::{Handle, peek, store};
use crate::options::geodp_options;
use crate::status::*;
use crate::workload::geodp_workload;

/// An open plan. It borrows its bytes, which must not change, and it serves any number of threads.
#[repr(C)]
pub struct geodp_plan {
    opaque: [MaybeUninit<u8>; 768],
}

#[allow(clippy::large_enum_variant, reason = "the handle has one size anyway")]
pub(crate) enum Opened {
    Whole(Plan<'static>),
    ForMeasuring(Strategy<'static>, &'static [u8]),
}

impl Handle for geodp_plan {
    type State = Opened;
    const TAG: [u8; 8] = *b"geodpPLN";
    const INVALID: &str = "this is not an open plan: make or open one first, and do not move or copy it";

    fn borrows(plan: &Opened) -> (Span, Span) {
        (Span::of(plan.bytes()), Span::default())
    }
}

impl Opened {
    pub fn bytes(&self) -> &'static [u8] {
        match self {
            Self::Whole(plan) => plan.as_bytes(),
            Self::ForMeasuring(_, bytes) => bytes,
        }
    }

    pub fn strategy(&self) -> &Strategy<'static> {
        match self {
            Self::Whole(plan) => plan.strategy(),
            Self::ForMeasuring(strategy, _) => strategy,
        }
    }

    pub fn whole(&self) -> Result<&Plan<'static>> {
        let partial = "this plan is open for measuring only: open the whole plan with geodp_plan_open";
        if let Self::Whole(plan) = self { Ok(plan) } else { Err(Failure::new(GEODP_UNSUPPORTED, partial)) }
    }
}

/// Zero for a plan that is not open, which the call that it sizes then reports.
pub(crate) unsafe fn size_from_strategy(
    plan: Option<&geodp_plan>,
    size: impl FnOnce(&Strategy) -> u64,
) -> u64 {
    peek(plan).map_or(0, |plan| size(plan.strategy()))
}

/// Zero for a plan that is not open whole.
pub(crate) unsafe fn size_from_plan(plan: Option<&geodp_plan>, size: impl FnOnce(&Plan) -> u64) -> u64 {
    peek(plan).and_then(Opened::whole).map_or(0, size)
}

/// The buffers that `geodp_plan_make` needs: `memory_size` for the plan, at most, and `scratch_size` while it runs.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_plan_make_size(
    workload: Option<&geodp_workload>,
    options: Option<&geodp_options>,
    memory_size: Option<&mut u64>,
    scratch_size: Option<&mut u64>,
    error: Option<&mut geodp_error>,
) -> i32 {
    Call::run(error, |call| size(call, geodp::plan_sizes, workload, options, (memory_size, scratch_size)))
}

/// Finds a strategy, writes the plan at the start of `memory`, and opens it. It sees no data, and spends nothing: the
/// budget only picks the family of noise. The workload's memory is free again afterwards.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_plan_make(
    plan: Option<&mut geodp_plan>,
    workload: Option<&geodp_workload>,
    options: Option<&geodp_options>,
    memory: *mut c_void,
    memory_size: usize,
    scratch: *mut c_void,
    scratch_size: usize,
    error: Option<&mut geodp_error>,
) -> i32 {
    Call::run(error, |call| {
        make(call, geodp::plan, plan, workload, options, [(memory, memory_size), (scratch, scratch_size)])
    })
}

/// `geodp_plan_make_size` for `geodp_plan_gaussian`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_plan_gaussian_size(
    workload: Option<&geodp_workload>,
    options: Option<&geodp_options>,
    memory_size: Option<&mut u64>,
    scratch_size: Option<&mut u64>,
    error: Option<&mut geodp_error>,
) -> i32 {
    Call::run(error, |call| {
        size(call, geodp::plan_gaussian_sizes, workload, options, (memory_size, scratch_size))
    })
}

/// `geodp_plan_make` with the Gaussian method, whatever the options say. Firmware that calls it links no other method.
/// Nor does it link the search for smaller plans, so it refuses a plan that passes `GEODP_OPTION_MAX_PLAN_BYTES`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_plan_gaussian(
    plan: Option<&mut geodp_plan>,
    workload: Option<&geodp_workload>,
    options: Option<&geodp_options>,
    memory: *mut c_void,
    memory_size: usize,
    scratch: *mut c_void,
    scratch_size: usize,
    error: Option<&mut geodp_error>,
) -> i32 {
    Call::run(error, |call| {
        make(
            call,
            geodp::plan_gaussian,
            plan,
            workload,
            options,
            [(memory, memory_size), (scratch, scratch_size)],
        )
    })
}

unsafe fn size(
    call: &mut Call,
    sizer: impl FnOnce(&Workload, PrivacyLoss, &PlanOptions, Backend) -> geodp::Result<PlanSizes>,
    workload: Option<&geodp_workload>,
    options: Option<&geodp_options>,
    (memory_size, scratch_size): (Option<&mut u64>, Option<&mut u64>),
) -> Result {
    let (workload, options) = (call.workload(workload)?, call.options(options)?);
    let sizes = sizer(&workload, options.loss()?, &options.planning(call)?, options.backend())?;
    put(memory_size, sizes.plan)?;
    put(scratch_size, sizes.workspace)
}

unsafe fn make(
    call: &mut Call,
    planner: impl FnOnce(
        &Workload,
        PrivacyLoss,
        &PlanOptions,
        &'static mut [u8],
        &mut Workspace,
    ) -> geodp::Result<Plan<'static>>,
    plan: Option<&mut geodp_plan>,
    workload: Option<&geodp_workload>,
    options: Option<&geodp_options>,
    [memory, scratch]: [(*mut c_void, usize); 2],
) -> Result {
    let (plan, workload, options) = (call.fresh(plan)?, call.workload(workload)?, call.options(options)?);
    let (memory, scratch) = (call.memory(memory.0, memory.1)?, call.memory(scratch.0, scratch.1)?);
    let (loss, planning) = (options.loss()?, options.planning(call)?);
    options.work(scratch, |work| {
        planner(&workload, loss, &planning, memory, work).map(|made| store(plan, Opened::Whole(made)))
    })
}

/// Checks a whole plan, and reads it in place.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_plan_open(
    plan: Option<&mut geodp_plan>,
    bytes: *const c_void,
    size: usize,
    error: Option<&mut geodp_error>,
) -> i32 {
    Call::run(error, |call| {
        let (plan, bytes) = (call.fresh(plan)?, call.bytes(bytes, size)?);
        store(plan, Opened::Whole(Plan::open(bytes)?));
        Ok(())
    })
}

/// Opens a whole or stripped plan for tallying and measuring only. It links none of planning or estimating.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_plan_open_for_measuring(
    plan: Option<&mut geodp_plan>,
    bytes: *const c_void,
    size: usize,
    error: Option<&mut geodp_error>,
) -> i32 {
    Call::run(error, |call| {
        let (plan, bytes) = (call.fresh(plan)?, call.bytes(bytes, size)?);
        store(plan, Opened::ForMeasuring(Strategy::open(bytes)?, bytes));
        Ok(())
    })
}

/// Points to the plan's bytes, to store or send.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_plan_bytes(
    plan: Option<&geodp_plan>,
    bytes: Option<&mut *const u8>,
    size: Option<&mut usize>,
    error: Option<&mut geodp_error>,
) -> i32 {
    Call::run(error, |call| put_bytes(bytes, size, call.get(plan)?.bytes()))
}

/// The bytes that `geodp_plan_strip` writes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_plan_strip_size(plan: Option<&geodp_plan>) -> u64 {
    size_from_plan(plan, |plan| plan.stripped_size() as u64)
}

/// Writes the plan without what only estimating needs. Its measurements are estimated with the whole plan.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_plan_strip(
    plan: Option<&geodp_plan>,
    out: *mut c_void,
    out_size: usize,
    error: Option<&mut geodp_error>,
) -> i32 {
    Call::run(error, |call| Ok(call.get(plan)?.whole()?.strip(call.memory(out, out_size)?).map(drop)?))
}
