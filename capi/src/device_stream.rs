//! A stream from a prepared plan. On bare metal none of these calls can panic, or links a float.

use core::ffi::c_void;
use core::mem::MaybeUninit;

use geodp::{DeviceStream, Journal};

use crate::call::{Span, bytes_apart, input_apart, memory_apart, put, put_bytes};
use crate::callbacks::{Callback, geodp_entropy_fn};
use crate::flash::{Driver, geodp_flash};
use crate::handle::{Handle, alone, look, peek_mut, store, take, vacant};
use crate::journal::{geodp_journal, spans};
use crate::status::*;

/// A prepared stream, from `geodp plan --steps T --emit-c --prepared`, and its secret state. It borrows the plan's bytes and
/// its memory, and belongs to one thread at a time. The plan fixes the budget and the bins, and is as trusted as your code.
#[repr(C)]
pub struct geodp_device_stream {
    opaque: [MaybeUninit<u8>; 224],
}

/// A total as a device shows it.
#[repr(C)]
#[derive(Clone, Copy, Debug, Default)]
pub struct geodp_shown {
    /// The unbiased answer, rounded to the nearest integer. It can be negative, and can fall from one step to the next.
    pub total: i64,
    /// The true total is within this of it, with a probability of 95% or more.
    pub margin: u64,
}

pub(crate) struct Running {
    stream: DeviceStream<'static>,
    prepared: Span,
    memory: Span,
}

impl Handle for geodp_device_stream {
    type State = Running;
    const TAG: [u8; 8] = *b"geodpDST";
    const INVALID: &str = "this is not a device's stream: open or start it first, do not move or copy it, and do not use it in a callback";
}

/// The memory for a stream's state, which is also its size when saved: the header's `NAME_STATE_SIZE`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_device_stream_size(prepared: *const c_void, prepared_size: usize) -> u64 {
    bytes_apart(prepared, prepared_size, &[]).map_or(0, DeviceStream::state_size) as u64
}

/// The scratch that `geodp_device_stream_step` needs: the header's `NAME_STEP_SIZE`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_device_stream_step_size(prepared: *const c_void, prepared_size: usize) -> u64 {
    bytes_apart(prepared, prepared_size, &[]).map_or(0, DeviceStream::step_size) as u64
}

/// The bytes that `geodp_device_stream_output` writes: the header's `NAME_OUTPUT_SIZE`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_device_stream_output_size(
    prepared: *const c_void,
    prepared_size: usize,
) -> u64 {
    bytes_apart(prepared, prepared_size, &[]).map_or(0, DeviceStream::output_size) as u64
}

/// Like `geodp_journal_create`, with the total of a prepared stream, or with none if it has none.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_journal_create_for_stream(
    journal: Option<&mut geodp_journal>,
    flash: Option<&'static geodp_flash>,
    prepared: *const c_void,
    prepared_size: usize,
    error: Option<&mut geodp_error>,
) -> i32 {
    guarded(error, || {
        let handle = vacant(journal)?;
        let ledger = DeviceStream::new_ledger(bytes_apart(prepared, prepared_size, &[Span::of(handle)])?)?;
        store(handle, Journal::create(Driver::new(flash)?, ledger)?);
        Ok(())
    })
}

/// Goes on with the journal's stream. If the journal holds nothing, it charges the total and starts one there; with too
/// little left that gives `GEODP_EXHAUSTED`.
///
/// A stream of another plan or budget, a tally or a report gives `GEODP_MISMATCH`, and stays; `geodp_journal_clear` gives
/// it up. If the handle is in use, wipe it first. The same goes for the next two calls.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_device_stream_open(
    stream: Option<&mut geodp_device_stream>,
    journal: Option<&mut geodp_journal>,
    prepared: *const c_void,
    prepared_size: usize,
    memory: *mut c_void,
    memory_size: usize,
    error: Option<&mut geodp_error>,
) -> i32 {
    guarded(error, || {
        let handle = vacant(stream)?;
        alone(journal, |journal| {
            let used = spans(journal);
            fill(handle, used, (prepared, prepared_size), (memory, memory_size), |prepared, memory| {
                DeviceStream::open(journal, prepared, memory)
            })
        })
    })
}

/// Starts a stream with no journal, which spends the plan's budget. A plan with a total is refused.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_device_stream_start(
    stream: Option<&mut geodp_device_stream>,
    prepared: *const c_void,
    prepared_size: usize,
    memory: *mut c_void,
    memory_size: usize,
    error: Option<&mut geodp_error>,
) -> i32 {
    begin_alone(stream, prepared, prepared_size, memory, memory_size, error, DeviceStream::start)
}

/// Goes on from the bytes of `geodp_device_stream_save`, which you have put at the start of `memory`. Bytes that are damaged,
/// or are of another prepared plan, are refused and wiped.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_device_stream_resume(
    stream: Option<&mut geodp_device_stream>,
    prepared: *const c_void,
    prepared_size: usize,
    memory: *mut c_void,
    memory_size: usize,
    error: Option<&mut geodp_error>,
) -> i32 {
    begin_alone(stream, prepared, prepared_size, memory, memory_size, error, DeviceStream::resume)
}

/// Those two calls share their checks, to save a device's flash.
#[inline(never)]
unsafe fn begin_alone(
    stream: Option<&mut geodp_device_stream>,
    prepared: *const c_void,
    prepared_size: usize,
    memory: *mut c_void,
    memory_size: usize,
    error: Option<&mut geodp_error>,
    begin: fn(&'static [u8], &'static mut [u8]) -> geodp::Result<DeviceStream<'static>>,
) -> i32 {
    guarded(error, || {
        fill(vacant(stream)?, <_>::default(), (prepared, prepared_size), (memory, memory_size), begin)
    })
}

#[inline(always)]
unsafe fn fill(
    handle: &mut geodp_device_stream,
    [journal, flash]: [Span; 2],
    (prepared, prepared_size): (*const c_void, usize),
    (memory, memory_size): (*mut c_void, usize),
    begin: impl FnOnce(&'static [u8], &'static mut [u8]) -> geodp::Result<DeviceStream<'static>>,
) -> Result {
    let mut used = [Span::of(handle), journal, flash, Span::default()];
    let prepared = bytes_apart(prepared, prepared_size, &used[..2])?;
    used[3] = Span::of(prepared);
    let buffer = memory_apart(memory, memory_size, &used)?;
    let memory = Span::of(buffer);
    store(handle, Running { stream: begin(prepared, buffer)?, prepared: used[3], memory });
    Ok(())
}

/// Counts an event in the step under way, as `geodp_device_add` does. An event within the plan's gap for one person is left
/// out too.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_device_stream_add(
    stream: Option<&mut geodp_device_stream>,
    readings: *const i32,
    axes: usize,
    error: Option<&mut geodp_error>,
) -> i32 {
    guarded(error, || {
        let running = peek_mut(stream)?;
        let readings = input_apart(readings, axes, running.memory)?;
        Ok(running.stream.add(readings)?)
    })
}

/// The number of the latest step, or 0 before the first.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_device_stream_steps_taken(
    stream: Option<&geodp_device_stream>,
    steps: Option<&mut u32>,
    error: Option<&mut geodp_error>,
) -> i32 {
    guarded(error, || put(steps, look(stream)?.stream.steps_taken()))
}

/// Ends the step with this number, from 1: adds its events and timing-safe noise to the totals. Repeating the latest step
/// changes nothing, and any other but the next is refused. With NULL for `entropy`, hosts use the operating system's.
///
/// After the plan's last step it gives `GEODP_EXHAUSTED`. Failure keeps the events, and never depends on them.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_device_stream_step(
    stream: Option<&mut geodp_device_stream>,
    number: u32,
    entropy: geodp_entropy_fn,
    context: *mut c_void,
    scratch: *mut c_void,
    scratch_size: usize,
    error: Option<&mut geodp_error>,
) -> i32 {
    guarded(error, || {
        alone(stream, |running| {
            let scratch =
                memory_apart(scratch, scratch_size, &[running.memory, Span::of(running), running.prepared])?;
            Ok(running.stream.step(number, &mut Callback { function: entropy, context }, scratch)?)
        })
    })
}

/// Stores the state, with the events of the step under way, in the journal that it was opened from. Until then a step
/// cannot be shown. Between steps, store by the clock, and never after some number of events.
///
/// If the journal no longer holds what the stream went on from, it gives `GEODP_MISMATCH`. After that or `GEODP_STORAGE`,
/// open both again.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_device_stream_store(
    stream: Option<&mut geodp_device_stream>,
    journal: Option<&mut geodp_journal>,
    error: Option<&mut geodp_error>,
) -> i32 {
    guarded(error, || alone(stream, |running| alone(journal, |journal| Ok(running.stream.store(journal)?))))
}

/// For a stream with no journal, points to the state as bytes to store. They lie in its memory, hold until it next changes,
/// and are private data. Store them BEFORE anyone sees the step. Going on from an older state, or from one state twice,
/// voids the guarantee.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_device_stream_save(
    stream: Option<&mut geodp_device_stream>,
    saved: Option<&mut *const u8>,
    saved_size: Option<&mut usize>,
    error: Option<&mut geodp_error>,
) -> i32 {
    guarded(error, || put_bytes(saved, saved_size, peek_mut(stream)?.stream.save()?))
}

/// The latest step's answer to the query with this number, from 0. It is safe to publish. Only a plain count or histogram
/// has one, and its header then has `NAME_TOTALS`; other plans give `GEODP_UNSUPPORTED`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_device_stream_total(
    stream: Option<&mut geodp_device_stream>,
    query: usize,
    shown: Option<&mut geodp_shown>,
    error: Option<&mut geodp_error>,
) -> i32 {
    guarded(error, || {
        let answer = peek_mut(stream)?.stream.total(query)?;
        put(shown, geodp_shown { total: answer.total, margin: answer.margin })
    })
}

/// Writes the latest step's measurement, of `geodp_device_stream_output_size` bytes, for an estimator. It is safe to publish,
/// and asking again gives the same values. `tag` names it, in up to `GEODP_MAX_TAG` bytes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_device_stream_output(
    stream: Option<&mut geodp_device_stream>,
    tag: *const c_void,
    tag_size: usize,
    measurement: *mut c_void,
    measurement_size: usize,
    error: Option<&mut geodp_error>,
) -> i32 {
    guarded(error, || {
        let running = peek_mut(stream)?;
        let mut used = [running.memory, Span::of(running), running.prepared, Span::default()];
        let tag = bytes_apart(tag, tag_size, &used[..2])?;
        used[3] = Span::of(tag);
        Ok(running.stream.output(tag, memory_apart(measurement, measurement_size, &used)?).map(drop)?)
    })
}

/// Erases the state in memory, and ends the stream. Does nothing if `stream` is not one.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_device_stream_wipe(stream: Option<&mut geodp_device_stream>) {
    drop(stream.map(|stream| take(stream)));
}
