//! Counts readings and sends private reports from a microcontroller, in buffers sized at compile time.
//!
//! `GEODP_PLAN` names a prepared plan at build time. `board` is the only part that knows the hardware. The steps are those
//! of `meter.c`, which says why they come in this order.
#![no_std]
#![deny(unsafe_code)]

#[allow(unsafe_code)]
mod board;

use board::{Pages, Signal};
use geodp::{Device, Journal, Result, Stored};

const PREPARED: &[u8] = include_bytes!(env!("GEODP_PLAN"));
const TALLY_SIZE: usize = Device::tally_size(PREPARED);
const MEASURE_SIZE: usize = Device::measure_size(PREPARED);

/// A serial number and a period, as in `send.h`.
type Tag = [u8; 6];

/// Starts the journal with the plan's total. Only the factory calls for this.
fn provision() -> Result<()> {
    let ledger = Device::new(PREPARED, &mut [0; TALLY_SIZE])?.new_ledger();
    Journal::create(Pages, ledger).map(drop)
}

/// Goes on from wherever the last reset left off, until the total is spent.
fn run(serial: u32) -> Result<()> {
    // An error caused by an event would show that there was one. So a plan with several axes fails here, in a trial.
    Device::new(PREPARED, &mut [0; TALLY_SIZE])?.add(&[0])?;

    let mut journal = Journal::open(Pages)?;
    loop {
        let (stored, length) = journal.stored()?;
        let period = journal.reports()? - u32::from(stored == Stored::Report);
        let [.., a, b, c, d, e, f] = (u64::from(serial) << 16 | u64::from(period as u16)).to_be_bytes();
        let tag = [a, b, c, d, e, f];
        if stored == Stored::Report {
            send(&mut journal, length, &tag)?;
            journal.clear()?;
            continue;
        }
        let mut saved = [0; TALLY_SIZE];
        let mut empty = [0; TALLY_SIZE];
        if stored == Stored::Tally && length == TALLY_SIZE {
            journal.read(0, &mut saved)?;
        }
        // It starts afresh if nothing was saved, or an update has changed the plan.
        let mut device =
            Device::resume(PREPARED, &mut saved).or_else(|_| Device::new(PREPARED, &mut empty))?;
        if device.reports_left(&journal)? == 0 {
            return if stored == Stored::Tally { journal.clear() } else { Ok(()) };
        }
        count_period(&mut device, &mut journal)?;
        device.spend(&mut journal, &tag, &mut board::Generator, &mut [0; MEASURE_SIZE])?;
    }
}

fn count_period(device: &mut Device, journal: &mut Journal<Pages>) -> Result<()> {
    loop {
        match board::wait() {
            Signal::Event(watts) => device.add(&[watts])?,
            Signal::Tick => journal.store_tally(device.save()?)?,
            Signal::EndOfPeriod => return Ok(()),
        }
    }
}

/// Sends the stored frame if it fits, or else its parts: each after its index, the number of parts and the tag.
fn send(journal: &mut Journal<Pages>, length: usize, tag: &Tag) -> Result<()> {
    const SHARE: usize = board::PAYLOAD - 2 - size_of::<Tag>();
    const { assert!(MEASURE_SIZE <= 128 * SHARE, "an index must be below 128, since a frame's first byte is not") };
    let mut buffer = [0; board::PAYLOAD];
    if let Some(frame) = buffer.get_mut(..length) {
        return journal.read(0, frame).map(|()| board::send_in_turn(&*frame));
    }
    let parts = length.div_ceil(SHARE);
    for index in 0..parts {
        let share = &mut buffer[..SHARE.min(length - index * SHARE)];
        journal.read(index * SHARE, share)?;
        board::send_in_turn([index as u8, parts as u8].iter().chain(tag).chain(&*share));
    }
    Ok(())
}
