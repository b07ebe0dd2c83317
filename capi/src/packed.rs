//! Measurements in few bytes.

use core::ffi::c_void;

use geodp::{Measurement, Packed};

use crate::call::{Call, put_bytes, required};
use crate::plan::geodp_plan;
use crate::status::*;

/// Leaves a measurement's short form, of `*frame_size` bytes, at the start of `memory`, which needs
/// `geodp_measurement_size` bytes to work in. It costs no privacy, and adds under 1% to each variance.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_pack(
    plan: Option<&geodp_plan>,
    measurement: *const c_void,
    measurement_size: usize,
    memory: *mut c_void,
    memory_size: usize,
    frame_size: Option<&mut usize>,
    error: Option<&mut geodp_error>,
) -> i32 {
    Call::run(error, |call| {
        let plan = call.get(plan)?;
        let frame_size = required(frame_size)?;
        let measurement = Measurement::open(call.bytes(measurement, measurement_size)?)?;
        *frame_size = measurement.pack(plan.strategy(), call.memory(memory, memory_size)?)?.len();
        Ok(())
    })
}

/// Points to a packed measurement's tag. Only `geodp_estimator_add_packed` can tell that the frame is whole.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_packed_tag(
    frame: *const c_void,
    frame_size: usize,
    tag: Option<&mut *const u8>,
    tag_size: Option<&mut usize>,
    error: Option<&mut geodp_error>,
) -> i32 {
    Call::run(error, |call| put_bytes(tag, tag_size, Packed::open(call.bytes(frame, frame_size)?)?.tag()))
}
