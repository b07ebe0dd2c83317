//! Building the queries.

use core::ffi::c_void;
use core::mem::MaybeUninit;

use geodp::{Factor, Workload, WorkloadBuilder};

use crate::call::{Call, Span, put_bytes, required};
use crate::handle::{Handle, store, take};
use crate::status::*;

/// The sum of all bins.
pub const GEODP_FACTOR_TOTAL: i32 = 0;
/// Each bin.
pub const GEODP_FACTOR_IDENTITY: i32 = 1;
/// Bins 0 to i, for each i: a CDF.
pub const GEODP_FACTOR_PREFIX: i32 = 2;
/// Bins i to j, ordered by i, then j.
pub const GEODP_FACTOR_RANGES: i32 = 3;
/// Explicit entries.
pub const GEODP_FACTOR_MATRIX: i32 = 4;
/// Every run of exactly `columns` bins, in order.
pub const GEODP_FACTOR_WINDOWS: i32 = 5;

/// The queries on one axis.
#[repr(C)]
#[derive(Clone, Copy, Debug)]
pub struct geodp_factor {
    /// Total, identity, prefix, ranges, matrix or windows, as a `GEODP_FACTOR_` value.
    pub kind: i32,
    /// Counted from zero.
    pub axis: u32,
    /// For a matrix, its entries, one query after another. They are copied. Otherwise ignored, like `rows`.
    pub entries: *const f64,
    /// Its queries.
    pub rows: usize,
    /// The bins of its axis; for windows, those of one window.
    pub columns: usize,
}

/// Linear queries over the cells of a grid: a list of terms, each a product of factors. It borrows its memory.
#[repr(C)]
pub struct geodp_workload {
    opaque: [MaybeUninit<u8>; 192],
}

pub(crate) enum Stage {
    Building { builder: WorkloadBuilder<'static>, axes: usize, memory: Span },
    Finished(Workload<'static>),
}

impl Handle for geodp_workload {
    type State = Stage;
    const TAG: [u8; 8] = *b"geodpWKL";
    const INVALID: &str =
        "this is not a workload: call geodp_workload_init first, and do not move or copy it";

    fn borrows(stage: &Stage) -> (Span, Span) {
        match stage {
            Stage::Building { memory, .. } => (Span::default(), *memory),
            Stage::Finished(workload) => (Span::of(workload.as_bytes()), Span::default()),
        }
    }
}

impl Call {
    pub unsafe fn workload(&mut self, workload: Option<&geodp_workload>) -> Result<Workload<'static>> {
        match self.get(workload)? {
            Stage::Finished(workload) => Ok(*workload),
            Stage::Building { .. } => {
                Err(Failure::invalid("this workload is unfinished: call geodp_workload_finish"))
            }
        }
    }

    unsafe fn builder<'w>(
        &mut self,
        workload: Option<&'w mut geodp_workload>,
    ) -> Result<(&'w mut WorkloadBuilder<'static>, usize)> {
        match self.get_mut(workload)? {
            Stage::Building { builder, axes, .. } => Ok((builder, *axes)),
            Stage::Finished(_) => {
                Err(Failure::invalid("this workload is finished: add its terms before that"))
            }
        }
    }
}

/// The memory for a workload with this many axes, terms, factors in all terms, and matrix entries and query weights.
/// `GEODP_WORKLOAD_SIZE` is the same as a constant.
#[unsafe(no_mangle)]
pub extern "C" fn geodp_workload_size(axes: usize, terms: usize, factors: usize, numbers: usize) -> u64 {
    WorkloadBuilder::size(axes, terms, factors, numbers)
}

/// Starts a workload on a grid with this many bins on each axis. Among the cells, the last axis varies fastest.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_workload_init(
    workload: Option<&mut geodp_workload>,
    axis_sizes: *const u32,
    axes: usize,
    memory: *mut c_void,
    memory_size: usize,
    error: Option<&mut geodp_error>,
) -> i32 {
    Call::run(error, |call| {
        let (workload, buffer) = (call.fresh(workload)?, call.memory(memory, memory_size)?);
        let memory = Span::of(buffer);
        let builder = WorkloadBuilder::new(call.input(axis_sizes, axes)?, buffer)?;
        store(workload, Stage::Building { builder, axes, memory });
        Ok(())
    })
}

/// Adds a term: the product of these factors, in increasing order of axis. Other axes are totalled. Its queries follow
/// those of earlier terms, with the first factor varying slowest.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_workload_add(
    workload: Option<&mut geodp_workload>,
    factors: *const geodp_factor,
    factor_count: usize,
    error: Option<&mut geodp_error>,
) -> i32 {
    geodp_workload_add_weighted(workload, factors, factor_count, 1.0, core::ptr::null(), 0, error)
}

/// Like `geodp_workload_add`. In the objective, each query's variance is multiplied by `weight` and by its own entry of
/// `query_weights`, of which there is one for each of the term's queries, or none.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_workload_add_weighted(
    workload: Option<&mut geodp_workload>,
    factors: *const geodp_factor,
    factor_count: usize,
    weight: f64,
    query_weights: *const f64,
    query_weight_count: usize,
    error: Option<&mut geodp_error>,
) -> i32 {
    Call::run(error, |call| {
        let (builder, _) = call.builder(workload)?;
        let (factors, query_weights) =
            (call.input(factors, factor_count)?, call.input(query_weights, query_weight_count)?);
        let translated =
            factors.iter().map(|factor| Ok((factor.axis as usize, factor.translate(call.clone())?)));
        translated.clone().try_for_each(|factor: Result<_>| factor.map(drop))?;
        Ok(builder.add_factors(translated.flatten(), weight, query_weights)?)
    })
}

impl geodp_factor {
    /// Takes a copy of the call, since a term can have any number of matrices, and they are only read.
    unsafe fn translate<'a>(&self, mut call: Call) -> Result<Factor<'a>> {
        Ok(match self.kind {
            GEODP_FACTOR_TOTAL => Factor::Total,
            GEODP_FACTOR_IDENTITY => Factor::Identity,
            GEODP_FACTOR_PREFIX => Factor::Prefix,
            GEODP_FACTOR_RANGES => Factor::Ranges,
            GEODP_FACTOR_WINDOWS => Factor::Windows(self.columns.try_into().unwrap_or(0)),
            GEODP_FACTOR_MATRIX => {
                let entries = call.input(self.entries, self.rows.saturating_mul(self.columns))?;
                Factor::row_major(entries, self.rows, self.columns)?
            }
            _ => Err(Failure::invalid(
                "a workload's factor is a total, identity, prefix, ranges, matrix or windows",
            ))?,
        })
    }
}

/// A table on more axes than this has over 2³² cells, unless its axes have one bin.
const MOST_TABLE_AXES: usize = 32;

/// The memory for every table on `order` of `axes` axes. For a workload with other terms too, add their sizes.
#[unsafe(no_mangle)]
pub extern "C" fn geodp_workload_marginals_size(axes: usize, order: usize) -> u64 {
    let mut steps = 0..order.min(axes.saturating_sub(order)) as u64;
    let tables = steps.try_fold(1u64, |tables, i| Some(tables.checked_mul(axes as u64 - i)? / (i + 1)));
    let tables = tables.and_then(|tables| usize::try_from(tables).ok());
    tables.map_or(u64::MAX, |tables| WorkloadBuilder::size(axes, tables, tables.saturating_mul(order), 0))
}

/// Adds the table of counts on every `order` of the axes, in lexicographic order, each with this weight. Order 0 is the
/// total. If the memory runs out, the earlier tables stay.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_workload_add_marginals(
    workload: Option<&mut geodp_workload>,
    order: usize,
    weight: f64,
    error: Option<&mut geodp_error>,
) -> i32 {
    Call::run(error, |call| {
        let (builder, axes) = call.builder(workload)?;
        let too_many =
            Failure::new(GEODP_INVALID_WORKLOAD, "a table has at most the workload's axes, and at most 32");
        let mut first: [usize; MOST_TABLE_AXES] = core::array::from_fn(|axis| axis);
        let table = first.get_mut(..order).filter(|_| order <= axes).ok_or(too_many)?;
        loop {
            builder.add_factors(table.iter().map(|&axis| (axis, Factor::Identity)), weight, &[])?;
            let Some(moving) = (0..order).rfind(|&place| table[place] + (order - place) < axes) else {
                return Ok(());
            };
            let next = table[moving] + 1;
            table[moving..].iter_mut().zip(next..).for_each(|(slot, axis)| *slot = axis);
        }
    })
}

/// Ends the list of terms, so that the workload can be used. If that fails, start it again.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_workload_finish(
    workload: Option<&mut geodp_workload>,
    error: Option<&mut geodp_error>,
) -> i32 {
    Call::run(error, |call| {
        let mut workload = workload;
        call.get_mut(workload.as_deref_mut())?;
        let workload = required(workload)?;
        let finished = match take(workload)? {
            Stage::Building { builder, .. } => builder.finish()?,
            Stage::Finished(finished) => finished,
        };
        store(workload, Stage::Finished(finished));
        Ok(())
    })
}

/// Points to a finished workload's bytes, inside its memory.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_workload_bytes(
    workload: Option<&geodp_workload>,
    bytes: Option<&mut *const u8>,
    size: Option<&mut usize>,
    error: Option<&mut geodp_error>,
) -> i32 {
    Call::run(error, |call| put_bytes(bytes, size, call.workload(workload)?.as_bytes()))
}

/// Checks the bytes of `geodp_workload_bytes`, and borrows them as a finished workload.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_workload_open(
    workload: Option<&mut geodp_workload>,
    bytes: *const c_void,
    size: usize,
    error: Option<&mut geodp_error>,
) -> i32 {
    Call::run(error, |call| {
        store(call.fresh(workload)?, Stage::Finished(Workload::open(call.bytes(bytes, size)?)?));
        Ok(())
    })
}
