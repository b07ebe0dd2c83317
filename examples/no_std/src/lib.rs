//! Counts readings and sends private reports from a microcontroller, in buffers sized at compile time.
//!
//! `GEODP_PLAN` names a prepared plan at build time. `board` is the only part that knows the hardware. Unlike `meter.c`
//! this stores nothing, so a reset loses the period's counts, and cannot measure them twice.
#![no_std]
#![deny(unsafe_code)]

#[allow(unsafe_code)]
mod board;

use geodp::{Device, Result};

const PREPARED: &[u8] = include_bytes!(env!("GEODP_PLAN"));
const TALLY_SIZE: usize = Device::tally_size(PREPARED);
const MEASURE_SIZE: usize = Device::measure_size(PREPARED);

/// A serial number and a period, as in `send.h`.
type Tag = [u8; 6];

/// Counts one period's readings, spends the budget on them, and sends the frame.
fn report(serial: u32, period: u16) -> Result<()> {
    let mut counts = [0; TALLY_SIZE];
    // An error caused by an event would show that there was one. So a plan with several axes fails here, in a trial.
    Device::new(PREPARED, &mut counts)?.add(&[0])?;

    let mut device = Device::new(PREPARED, &mut counts)?;
    while let Some(watts) = board::next_reading() {
        device.add(&[watts])?;
    }
    let [.., a, b, c, d, e, f] = (u64::from(serial) << 16 | u64::from(period)).to_be_bytes();
    let tag = [a, b, c, d, e, f];
    send(device.measure(&tag, &mut board::Generator, &mut [0; MEASURE_SIZE])?, &tag);
    Ok(())
}

/// Sends the frame if it fits, or else its parts: each after its index, the number of parts and the tag.
fn send(frame: &[u8], tag: &Tag) {
    const SHARE: usize = board::PAYLOAD - 2 - size_of::<Tag>();
    const { assert!(MEASURE_SIZE <= 128 * SHARE, "an index must be below 128, since a frame's first byte is not") };
    if frame.len() <= board::PAYLOAD {
        return board::send_in_turn(frame);
    }
    let parts = frame.len().div_ceil(SHARE) as u8;
    for (index, share) in (0..parts).zip(frame.chunks(SHARE)) {
        board::send_in_turn([index, parts].iter().chain(tag).chain(share));
    }
}
