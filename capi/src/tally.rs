//! Counting and measuring: the only calls that touch private data. On bare metal none of them can panic.

use core::ffi::c_void;
use core::mem::MaybeUninit;

use geodp::{Budget, Contributions, MeasureOptions, People, Tally};

use crate::call::{Call, Span, put_bytes};
use crate::callbacks::{Callback, geodp_entropy_fn};
use crate::facts::{geodp_facts, tell};
use crate::handle::{Handle, store, take};
use crate::options::{GEODP_OPTION_CONTRIBUTIONS, GEODP_OPTION_PER_CELL, Options, geodp_options};
use crate::plan::{geodp_plan, size_from_strategy};
use crate::status::*;

/// Merged tallies may hold records of the same person, so their limits on contributions add.
pub const GEODP_PEOPLE_OVERLAPPING: i32 = 0;
/// You declare that they share nobody, so the larger limit holds.
pub const GEODP_PEOPLE_DISJOINT: i32 = 1;
/// The tallies are parts of one data set, which was limited as a whole. The limit stays, and stays enforced.
pub const GEODP_PEOPLE_SHARDS: i32 = 2;

/// Private counts. It borrows its memory and the plan's bytes, and belongs to one thread at a time.
#[repr(C)]
pub struct geodp_tally {
    opaque: [MaybeUninit<u8>; 256],
}

pub(crate) struct Counting {
    pub tally: Tally<'static>,
    plan: Span,
    memory: Span,
}

impl Handle for geodp_tally {
    type State = Counting;
    const TAG: [u8; 8] = *b"geodpTLY";
    const INVALID: &str = "this is not a tally: call geodp_tally_init first, and do not move or copy it";

    fn borrows(counting: &Counting) -> (Span, Span) {
        (counting.plan, counting.memory)
    }
}

/// The memory that a tally needs, which is also its size when saved.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_tally_size(plan: Option<&geodp_plan>) -> u64 {
    size_from_strategy(plan, |strategy| strategy.tally_size() as u64)
}

/// Starts an empty tally, with the options' limit on contributions. If the handle is in use, wipe it first, or its
/// counts stay in their memory. The same goes for `geodp_tally_open`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_tally_init(
    tally: Option<&mut geodp_tally>,
    plan: Option<&geodp_plan>,
    options: Option<&geodp_options>,
    memory: *mut c_void,
    memory_size: usize,
    error: Option<&mut geodp_error>,
) -> i32 {
    Call::run(error, |call| {
        let (handle, plan, buffer) = (call.fresh(tally)?, call.get(plan)?, call.memory(memory, memory_size)?);
        let memory = Span::of(buffer);
        let tally = Tally::new(plan.strategy(), call.options(options)?.contributions()?, buffer)?;
        store(handle, Counting { tally, plan: Span::of(plan.bytes()), memory });
        Ok(())
    })
}

/// Starts from a copy of a saved tally, with the limit on contributions that it was saved with.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_tally_open(
    tally: Option<&mut geodp_tally>,
    plan: Option<&geodp_plan>,
    saved: *const c_void,
    saved_size: usize,
    memory: *mut c_void,
    memory_size: usize,
    error: Option<&mut geodp_error>,
) -> i32 {
    Call::run(error, |call| {
        let (handle, plan, buffer) = (call.fresh(tally)?, call.get(plan)?, call.memory(memory, memory_size)?);
        let memory = Span::of(buffer);
        let tally = Tally::open(plan.strategy(), call.bytes(saved, saved_size)?, buffer)?;
        store(handle, Counting { tally, plan: Span::of(plan.bytes()), memory });
        Ok(())
    })
}

/// Counts `count` records that all have these bins, one for each axis.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_tally_add(
    tally: Option<&mut geodp_tally>,
    bins: *const u32,
    axes: usize,
    count: u64,
    error: Option<&mut geodp_error>,
) -> i32 {
    Call::run(error, |call| Ok(call.get_mut(tally)?.tally.add(call.input(bins, axes)?, count)?))
}

/// Counts records, each a bin for every axis in turn; `bin_count` is records × axes. If any bin is out of range, none is
/// counted, and the error gives its record and axis.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_tally_add_records(
    tally: Option<&mut geodp_tally>,
    bins: *const u32,
    bin_count: usize,
    error: Option<&mut geodp_error>,
) -> i32 {
    Call::run(error, |call| Ok(call.get_mut(tally)?.tally.add_records(call.input(bins, bin_count)?)?))
}

/// Adds a histogram with a count for every cell.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_tally_add_counts(
    tally: Option<&mut geodp_tally>,
    counts: *const u64,
    cells: usize,
    error: Option<&mut geodp_error>,
) -> i32 {
    Call::run(error, |call| Ok(call.get_mut(tally)?.tally.add_counts(call.input(counts, cells)?)?))
}

/// Adds a saved tally of the same plan. `people` is a `GEODP_PEOPLE_` value.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_tally_merge(
    tally: Option<&mut geodp_tally>,
    saved: *const c_void,
    saved_size: usize,
    people: i32,
    error: Option<&mut geodp_error>,
) -> i32 {
    Call::run(error, |call| {
        let people = match people {
            GEODP_PEOPLE_OVERLAPPING => People::Overlapping,
            GEODP_PEOPLE_DISJOINT => People::Disjoint,
            GEODP_PEOPLE_SHARDS => People::Shards,
            _ => {
                return Err(Failure::invalid("people must be one of the GEODP_PEOPLE_ constants"));
            }
        };
        Ok(call.get_mut(tally)?.tally.merge(call.bytes(saved, saved_size)?, people)?)
    })
}

/// Points to the tally as bytes to store or merge. They lie in its memory, and hold until it next changes. They are
/// private data, and each copy can be measured.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_tally_save(
    tally: Option<&mut geodp_tally>,
    saved: Option<&mut *const u8>,
    saved_size: Option<&mut usize>,
    error: Option<&mut geodp_error>,
) -> i32 {
    Call::run(error, |call| put_bytes(saved, saved_size, call.get_mut(tally)?.tally.save()?))
}

/// Reports the tally's limit on contributions, and whether it was enforced.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_tally_describe(
    tally: Option<&geodp_tally>,
    facts: Option<&mut geodp_facts>,
    error: Option<&mut geodp_error>,
) -> i32 {
    Call::run(error, |call| {
        let (facts, counting) = (call.fresh(facts)?, call.get(tally)?);
        tell(Some(facts), |facts| facts.contributions(counting.tally.contributions()));
        Ok(())
    })
}

/// Erases the counts without measuring them, and ends the tally. Does nothing if `tally` is not one.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_tally_wipe(tally: Option<&mut geodp_tally>) {
    drop(tally.map(|tally| take(tally)));
}

/// The bytes in a measurement.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_measurement_size(plan: Option<&geodp_plan>) -> u64 {
    size_from_strategy(plan, |strategy| strategy.measurement_size() as u64)
}

/// The scratch that `geodp_measure` needs.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_measure_size(plan: Option<&geodp_plan>) -> u64 {
    size_from_strategy(plan, |strategy| strategy.measure_scratch_size() as u64)
}

/// Spends the options' budget, and writes `geodp_measurement_size` bytes that are safe to publish. They carry the
/// guarantee, the plan's hash and the options' tag.
///
/// Success wipes the counts and refuses a second measurement, so a retry cannot spend the budget twice. Failure
/// releases nothing, keeps the counts, and never depends on them.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_measure(
    tally: Option<&mut geodp_tally>,
    options: Option<&geodp_options>,
    measurement: *mut c_void,
    measurement_size: usize,
    scratch: *mut c_void,
    scratch_size: usize,
    error: Option<&mut geodp_error>,
) -> i32 {
    Call::run(error, |call| {
        let (out, scratch) =
            (call.memory(measurement, measurement_size)?, call.memory(scratch, scratch_size)?);
        measure(&mut call.get_mut(tally)?.tally, Tally::measure, call.options(options)?, scratch, out)
    })
}

/// The scratch that `geodp_measure_unproven` needs.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_measure_unproven_size(plan: Option<&geodp_plan>) -> u64 {
    size_from_strategy(plan, |strategy| strategy.measure_unproven_scratch_size())
}

/// Like `geodp_measure`, but it also takes plans whose sampler has no proof. Their measurements say so.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_measure_unproven(
    tally: Option<&mut geodp_tally>,
    options: Option<&geodp_options>,
    measurement: *mut c_void,
    measurement_size: usize,
    scratch: *mut c_void,
    scratch_size: usize,
    error: Option<&mut geodp_error>,
) -> i32 {
    Call::run(error, |call| {
        let (out, scratch) =
            (call.memory(measurement, measurement_size)?, call.memory(scratch, scratch_size)?);
        measure(
            &mut call.get_mut(tally)?.tally,
            Tally::measure_unproven,
            call.options(options)?,
            scratch,
            out,
        )
    })
}

/// `sampler` is [`Tally::measure`] or [`Tally::measure_unproven`], so that each entry point links only its own.
pub(crate) fn measure<'t, 'o>(
    tally: &mut Tally<'t>,
    sampler: impl FnOnce(
        &mut Tally<'t>,
        Budget,
        &MeasureOptions,
        &mut Callback<geodp_entropy_fn>,
        &mut [u8],
        &'o mut [u8],
    ) -> geodp::Result<&'o [u8]>,
    options: &Options,
    scratch: &mut [u8],
    out: &'o mut [u8],
) -> Result {
    check_limit(options, tally.contributions())?;
    sampler(
        tally,
        Budget::new(options.loss()?)?,
        &options.measuring(),
        &mut options.entropy()?,
        scratch,
        out,
    )?;
    Ok(())
}

/// Counts keep the limit that they started with, so a higher one in the options would be ignored.
pub(crate) fn check_limit(options: &Options, started_with: Contributions) -> Result {
    let late =
        "the options allow a person more records than the tally does: set contributions before starting it";
    let covered = options.integer(GEODP_OPTION_CONTRIBUTIONS) <= Some(started_with.limit().into());
    // The options' 0 asks for no limit on a cell.
    let in_cell = started_with.per_cell().zip(options.integer(GEODP_OPTION_PER_CELL));
    ensure(
        covered && in_cell.is_none_or(|(own, asked)| (1..=own.into()).contains(&asked)),
        Failure::new(GEODP_MISMATCH, late),
    )
}
