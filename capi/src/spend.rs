//! Measuring that a journal pays for.

use core::ffi::c_void;

use crate::call::{Call, Span, bytes_apart, memory_apart, put, required};
use crate::callbacks::{Callback, geodp_entropy_fn};
use crate::device::geodp_device;
use crate::handle::{alone, look};
use crate::journal::{geodp_journal, spans};
use crate::options::geodp_options;
use crate::status::*;
use crate::tally::{geodp_tally, measure};

/// How many more of the device's reports the journal can pay for; `UINT64_MAX` if neither has a total. A plan with
/// another total than the journal's gives `GEODP_MISMATCH`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_device_reports_left(
    device: Option<&geodp_device>,
    journal: Option<&geodp_journal>,
    reports: Option<&mut u64>,
    error: Option<&mut geodp_error>,
) -> i32 {
    guarded(error, || put(reports, look(device)?.device.reports_left(look(journal)?)?))
}

/// Charges the journal, measures as `geodp_device_measure` does, and stores the frame in place of the tally. A reset after
/// it returns finds the same frame, to send again; one before may waste the charge, and keeps the tally.
///
/// With too little left it gives `GEODP_EXHAUSTED`. Failure releases nothing. Unless it is `GEODP_STORAGE`, it also
/// charges nothing and keeps the counts.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_device_spend(
    device: Option<&mut geodp_device>,
    journal: Option<&mut geodp_journal>,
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
        alone(device, |metering| {
            alone(journal, |journal| {
                let frame_size = required(frame_size)?;
                let [state, flash] = spans(journal);
                let mut used =
                    [metering.memory, Span::of(metering), state, flash, metering.prepared, Span::default()];
                let tag = bytes_apart(tag, tag_size, &used[..4])?;
                used[5] = Span::of(tag);
                let out = memory_apart(memory, memory_size, &used)?;
                let entropy = &mut Callback { function: entropy, context };
                *frame_size = metering.device.spend(journal, tag, entropy, out)?.len();
                Ok(())
            })
        })
    })
}

/// Measures as `geodp_measure` does, and returns once the measurement is in the journal, together with its charge.
/// `geodp_options_take_share` gives a budget that costs a chosen share.
///
/// With too little left it gives `GEODP_EXHAUSTED`. Failure releases nothing. Unless it is `GEODP_STORAGE`, it also
/// charges nothing and keeps the counts.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_spend(
    tally: Option<&mut geodp_tally>,
    journal: Option<&mut geodp_journal>,
    options: Option<&geodp_options>,
    measurement: *mut c_void,
    measurement_size: usize,
    scratch: *mut c_void,
    scratch_size: usize,
    error: Option<&mut geodp_error>,
) -> i32 {
    Call::run(error, |call| {
        alone(journal, |journal| {
            let [state, flash] = spans(journal);
            call.lend(state, true)?;
            call.lend(flash, false)?;
            let out = call.memory(measurement, measurement_size)?;
            let scratch = call.memory(scratch, scratch_size)?;
            measure(
                &mut call.get_mut(tally)?.tally,
                |tally, budget, choices, entropy, scratch, out| {
                    journal.spend(tally, budget, choices, entropy, scratch, out)
                },
                call.options(options)?,
                scratch,
                out,
            )
        })
    })
}
