//! The smallest devices: a prepared plan and its counts. On bare metal none of these calls can panic, or links a float.

use core::ffi::c_void;
use core::mem::MaybeUninit;

use geodp::Device;

use crate::call::{Span, bytes_apart, input_apart, memory_apart, put_bytes, required};
use crate::callbacks::{Callback, geodp_entropy_fn};
use crate::handle::{Handle, peek_mut, store, take, vacant};
use crate::status::*;

/// The reading of a sensor that has none. It is binned as a blank.
pub const GEODP_NO_READING: i32 = -0x7fff_ffff - 1;
const _: () = assert!(GEODP_NO_READING == Device::NO_READING);

/// A prepared plan, from `geodp plan --emit-c --prepared`, and its private counts. It borrows the plan's bytes and its
/// memory, and belongs to one thread at a time. The plan fixes the budget and the bins, and is as trusted as your code.
#[repr(C)]
pub struct geodp_device {
    opaque: [MaybeUninit<u8>; 168],
}

pub(crate) struct Metering {
    pub device: Device<'static>,
    pub prepared: Span,
    pub memory: Span,
}

impl Handle for geodp_device {
    type State = Metering;
    const TAG: [u8; 8] = *b"geodpDEV";
    const INVALID: &str = "this is not a device: call geodp_device_init first, and do not move or copy it";
}

/// The memory that a device's counts need, which is also their size when saved: the header's `NAME_TALLY_SIZE`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_device_tally_size(prepared: *const c_void, prepared_size: usize) -> u64 {
    bytes_apart(prepared, prepared_size, &[]).map_or(0, Device::tally_size) as u64
}

/// The memory that `geodp_device_measure` needs: the header's `NAME_MEASURE_SIZE`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_device_measure_size(prepared: *const c_void, prepared_size: usize) -> u64 {
    bytes_apart(prepared, prepared_size, &[]).map_or(0, Device::measure_size) as u64
}

/// Checks that the prepared plan is whole, and starts with no events. If the handle is in use, wipe it first, or its
/// counts stay in their memory. The same goes for `geodp_device_resume`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_device_init(
    device: Option<&mut geodp_device>,
    prepared: *const c_void,
    prepared_size: usize,
    memory: *mut c_void,
    memory_size: usize,
    error: Option<&mut geodp_error>,
) -> i32 {
    start(device, prepared, prepared_size, memory, memory_size, error, false)
}

/// Goes on from the bytes of `geodp_device_save`, which you have put at the start of `memory`. Bytes that are damaged,
/// or were counted for another prepared plan, are refused, and `memory` is wiped.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_device_resume(
    device: Option<&mut geodp_device>,
    prepared: *const c_void,
    prepared_size: usize,
    memory: *mut c_void,
    memory_size: usize,
    error: Option<&mut geodp_error>,
) -> i32 {
    start(device, prepared, prepared_size, memory, memory_size, error, true)
}

unsafe fn start(
    device: Option<&mut geodp_device>,
    prepared: *const c_void,
    prepared_size: usize,
    memory: *mut c_void,
    memory_size: usize,
    error: Option<&mut geodp_error>,
    is_saved: bool,
) -> i32 {
    guarded(error, || {
        let handle = vacant(device)?;
        let prepared = bytes_apart(prepared, prepared_size, &[Span::of(handle)])?;
        let buffer = memory_apart(memory, memory_size, &[Span::of(handle), Span::of(prepared)])?;
        let memory = Span::of(buffer);
        let device = if is_saved { Device::resume(prepared, buffer) } else { Device::new(prepared, buffer) }?;
        store(handle, Metering { device, prepared: Span::of(prepared), memory });
        Ok(())
    })
}

/// Counts an event, with one reading for each axis. No reading is an error: the plan bins, clamps or skips it. Nor is a
/// count that is full, or an event past the plan's limit for one person; such an event is left out.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_device_add(
    device: Option<&mut geodp_device>,
    readings: *const i32,
    axes: usize,
    error: Option<&mut geodp_error>,
) -> i32 {
    guarded(error, || {
        let metering = peek_mut(device)?;
        let readings = input_apart(readings, axes, metering.memory)?;
        Ok(metering.device.add(readings)?)
    })
}

/// Points to the counts as bytes to store. They lie in the device's memory, and hold until it next changes. They are
/// private data, and each copy can be measured.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_device_save(
    device: Option<&mut geodp_device>,
    saved: Option<&mut *const u8>,
    saved_size: Option<&mut usize>,
    error: Option<&mut geodp_error>,
) -> i32 {
    guarded(error, || put_bytes(saved, saved_size, peek_mut(device)?.device.save()?))
}

/// Spends the plan's budget with timing-safe noise, and leaves a packed measurement of `*frame_size` bytes at the start
/// of `memory`. It is safe to publish. `tag` names it, in up to `GEODP_MAX_TAG` bytes. With NULL for `entropy`, hosts use
/// the operating system's generator.
///
/// Success wipes the counts, and refuses all else until `geodp_device_init`. Failure releases nothing, keeps the counts,
/// and never depends on them. If the frame is longer than your radio's, send it in parts. A plan with a total is
/// refused: see `geodp_device_spend`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_device_measure(
    device: Option<&mut geodp_device>,
    tag: *const c_void,
    tag_size: usize,
    entropy: geodp_entropy_fn,
    context: *mut c_void,
    memory: *mut c_void,
    memory_size: usize,
    frame_size: Option<&mut usize>,
    error: Option<&mut geodp_error>,
) -> i32 {
    guarded(error, || {
        let metering = peek_mut(device)?;
        let frame_size = required(frame_size)?;
        let tag = bytes_apart(tag, tag_size, &[metering.memory, Span::of(metering)])?;
        let out = memory_apart(
            memory,
            memory_size,
            &[metering.memory, Span::of(metering), metering.prepared, Span::of(tag)],
        )?;
        *frame_size = metering.device.measure(tag, &mut Callback { function: entropy, context }, out)?.len();
        Ok(())
    })
}

/// Erases the counts without measuring them, and ends the device. Does nothing if `device` is not one.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_device_wipe(device: Option<&mut geodp_device>) {
    drop(device.map(|device| take(device)));
}
