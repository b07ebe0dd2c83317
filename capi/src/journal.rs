//! A ledger in flash, with the tally or report that goes with it. Only the two calls that take a budget link floats.

use core::ffi::c_void;
use core::mem::MaybeUninit;

use geodp::{Journal, Ledger, Share, Stored};

use crate::call::{Call, Span, bytes_apart, memory_apart, put};
use crate::conversion::ledger_terms;
use crate::device::geodp_device;
use crate::facts::{GEODP_FACT_NEIGHBOURS, GEODP_FACT_PROTECT, geodp_facts, tell};
use crate::flash::{Driver, geodp_flash};
use crate::handle::{Handle, alone, look, store, vacant};
use crate::options::geodp_options;
use crate::status::*;

/// A page of this many more bytes than its contents always holds them.
pub const GEODP_JOURNAL_OVERHEAD: usize = 160;

/// The units in a whole total.
pub const GEODP_TOTAL_UNITS: u64 = 1_000_000_000_000_000_000;
const _: () = assert!(GEODP_TOTAL_UNITS == Share::WHOLE.0);

/// The journal holds its ledger alone.
pub const GEODP_STORED_NOTHING: i32 = 0;
/// It holds saved counts too, which are private data.
pub const GEODP_STORED_TALLY: i32 = 1;
/// It holds a measurement that is paid for. Send it, as often as need be, before storing anything else.
pub const GEODP_STORED_REPORT: i32 = 2;
/// It holds a stream that is paid for: its state, which is private data, with its latest output.
pub const GEODP_STORED_STREAM: i32 = 3;
const _: () = assert!(Stored::Stream as i32 == GEODP_STORED_STREAM);
/// It holds server A's share and then B's, to send in the same way. Unless they are sealed, together they are private data.
pub const GEODP_STORED_SHARES: i32 = 4;
const _: () = assert!(Stored::Shares as i32 == GEODP_STORED_SHARES);
const _: () =
    assert!(Stored::Tally as i32 == GEODP_STORED_TALLY && Stored::Report as i32 == GEODP_STORED_REPORT);

/// A total, what is spent of it, and one tally, report or stream, kept through losses of power. It borrows its `geodp_flash`,
/// which must not change, and belongs to one thread at a time. After `GEODP_STORAGE`, open it again. A callback that uses
/// it during one of its own calls gets `GEODP_INVALID_HANDLE`.
#[repr(C)]
pub struct geodp_journal {
    opaque: [MaybeUninit<u8>; 80],
}

/// What a journal holds.
#[repr(C)]
#[derive(Clone, Copy, Debug, Default)]
pub struct geodp_journal_state {
    /// How many of `GEODP_TOTAL_UNITS` are spent; the rest are left. It stays 0 if there is no total.
    pub spent: u64,
    /// A `GEODP_STORED_` value.
    pub stored: i32,
    /// How many reports, or pairs of shares, it has ever stored. No two get the same number, so it suits a tag.
    pub reports: u32,
    /// The bytes in what is stored.
    pub size: usize,
}

/// The memory of a journal that no buffer may overlap: its own, and its driver's.
pub(crate) fn spans(journal: &Journal<Driver>) -> [Span; 2] {
    [Span::of(journal), journal.flash().span()]
}

impl Handle for geodp_journal {
    type State = Journal<Driver>;
    const TAG: [u8; 8] = *b"geodpJRN";
    const INVALID: &str = "this is not a journal: call geodp_journal_open first, do not move or copy it, and do not use it in a callback";
}

/// Starts a journal with the total of the device's plan, or with none if it has none. Do it once, at the factory, and never
/// because opening failed. Flash that is not blank gives `GEODP_INVALID_ARGUMENT`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_journal_create(
    journal: Option<&mut geodp_journal>,
    flash: Option<&'static geodp_flash>,
    device: Option<&geodp_device>,
    error: Option<&mut geodp_error>,
) -> i32 {
    start(journal, flash, Some(device), error)
}

/// Like `geodp_journal_create`, for `geodp_spend`. The total is the options' budget, with their neighbours. `protect` is a
/// `GEODP_PROTECT_` value.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_journal_create_with_total(
    journal: Option<&mut geodp_journal>,
    flash: Option<&'static geodp_flash>,
    options: Option<&geodp_options>,
    protect: i32,
    error: Option<&mut geodp_error>,
) -> i32 {
    Call::run(error, |call| {
        let handle = call.fresh(journal)?;
        let options = call.options(options)?;
        let ledger = Ledger::new(&ledger_terms(options.loss()?, options, protect)?)?;
        store(handle, Journal::create(Driver::new(flash)?, Some(ledger))?);
        Ok(())
    })
}

/// Goes on after a reset. Blank or damaged flash gives `GEODP_DAMAGED`, and is never taken for a new ledger.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_journal_open(
    journal: Option<&mut geodp_journal>,
    flash: Option<&'static geodp_flash>,
    error: Option<&mut geodp_error>,
) -> i32 {
    start(journal, flash, None, error)
}

/// Creates the journal for a device, or else opens it. They share this to save a device's flash.
#[inline(never)]
unsafe fn start(
    journal: Option<&mut geodp_journal>,
    flash: Option<&'static geodp_flash>,
    creating_for: Option<Option<&geodp_device>>,
    error: Option<&mut geodp_error>,
) -> i32 {
    guarded(error, || {
        let handle = vacant(journal)?;
        let driver = Driver::new(flash)?;
        let started = match creating_for {
            Some(device) => Journal::create(driver, look(device)?.device.new_ledger()),
            None => Journal::open(driver),
        };
        Ok(started.map(|journal| store(handle, journal))?)
    })
}

/// Says what is stored, and what is spent. It reads no flash.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_journal_describe(
    journal: Option<&geodp_journal>,
    state: Option<&mut geodp_journal_state>,
    error: Option<&mut geodp_error>,
) -> i32 {
    guarded(error, || {
        let journal = look(journal)?;
        let (stored, size) = journal.stored()?;
        let spent = journal.spent()?.0;
        put(state, geodp_journal_state { spent, stored: stored as i32, reports: journal.reports()?, size })
    })
}

/// Reports the total with whom it protects, what has been lost so far, and the largest release that still fits, each as a
/// budget of the total's kind. Any of them may be NULL. An ε with a δ does not add up: half of it buys about 0.7 of the ε.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_journal_budgets(
    journal: Option<&geodp_journal>,
    total: Option<&mut geodp_facts>,
    spent: Option<&mut geodp_facts>,
    left: Option<&mut geodp_facts>,
    error: Option<&mut geodp_error>,
) -> i32 {
    Call::run(error, |call| {
        let total = call.facts(total)?;
        let spent = call.facts(spent)?;
        let left = call.facts(left)?;
        let no_total = Failure::new(GEODP_MISMATCH, "this journal has no ledger: create it with a total");
        let ledger = call.get(journal)?.ledger()?.ok_or(no_total)?;
        let terms = ledger.terms()?;
        tell(total, |facts| {
            facts
                .loss(terms.total)
                .set(GEODP_FACT_NEIGHBOURS, terms.neighbours as u8)
                .set(GEODP_FACT_PROTECT, terms.protect as u8)
        });
        tell(spent, |facts| facts.loss(terms.loss_of(ledger.spent())));
        tell(left, |facts| facts.loss(terms.loss_within(ledger.left())));
        Ok(())
    })
}

/// Copies `size` bytes of what is stored, from `offset`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_journal_read(
    journal: Option<&mut geodp_journal>,
    offset: usize,
    bytes: *mut c_void,
    size: usize,
    error: Option<&mut geodp_error>,
) -> i32 {
    transfer(journal, bytes, size, error, Transfer::Read { offset })
}

/// Stores the bytes of `geodp_device_save` or `geodp_tally_save`, in place of whatever is stored. Do so by the clock, and
/// never after some number of events: then one event would decide whether many others outlast a reset.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_journal_store_tally(
    journal: Option<&mut geodp_journal>,
    saved: *const c_void,
    saved_size: usize,
    error: Option<&mut geodp_error>,
) -> i32 {
    transfer(journal, saved.cast_mut(), saved_size, error, Transfer::StoreTally)
}

/// Erases what is stored, as when a report has been sent. The ledger stays.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_journal_clear(
    journal: Option<&mut geodp_journal>,
    error: Option<&mut geodp_error>,
) -> i32 {
    transfer(journal, core::ptr::null_mut(), 0, error, Transfer::Clear)
}

enum Transfer {
    Read { offset: usize },
    StoreTally,
    Clear,
}

/// Those three calls share their checks, to save a device's flash.
#[inline(never)]
unsafe fn transfer(
    journal: Option<&mut geodp_journal>,
    bytes: *mut c_void,
    size: usize,
    error: Option<&mut geodp_error>,
    kind: Transfer,
) -> i32 {
    guarded(error, || {
        alone(journal, |journal| {
            let used = spans(journal);
            Ok(match kind {
                Transfer::Read { offset } => journal.read(offset, memory_apart(bytes, size, &used)?),
                Transfer::StoreTally => journal.store_tally(bytes_apart(bytes, size, &used)?),
                Transfer::Clear => journal.clear(),
            }?)
        })
    })
}
