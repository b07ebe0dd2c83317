//! What each of a fleet's two servers does: sum its shares, and release a noisy half.

use core::ffi::c_void;
use core::mem::MaybeUninit;

use geodp::{Budget, SecretShare, Server, ShareSum};

use crate::call::{Call, Span, put, put_bytes};
use crate::handle::{Handle, store, take};
use crate::options::geodp_options;
use crate::plan::{geodp_plan, size_from_strategy};
use crate::status::*;
use crate::tally::check_limit;

/// The server that gets the masked counts.
pub const GEODP_SERVER_A: i32 = 0;
/// The server that gets the seed of the mask.
pub const GEODP_SERVER_B: i32 = 1;
const _: () = assert!(Server::A as i32 == GEODP_SERVER_A && Server::B as i32 == GEODP_SERVER_B);

/// What a share says of itself. All of it is public. Believe a sealed share's only once it has been unsealed.
#[repr(C)]
#[derive(Clone, Copy, Debug)]
pub struct geodp_share_label {
    /// The device's name, which lies in the share.
    pub tag: *const u8,
    /// Its length.
    pub tag_size: usize,
    /// Tells apart two sharings by one device. Both shares of one have the same.
    pub nonce: [u8; 8],
    /// A `GEODP_SERVER_` value.
    pub server: i32,
    /// 1 if it is sealed, and else 0.
    pub is_sealed: i32,
    /// The limit on each person's records that the device declares.
    pub contributions: u32,
}

/// Checks that the bytes are one whole share, sealed or not, and reads its label.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_share_describe(
    share: *const c_void,
    share_size: usize,
    label: Option<&mut geodp_share_label>,
    error: Option<&mut geodp_error>,
) -> i32 {
    Call::run(error, |call| {
        let share = SecretShare::open(call.bytes(share, share_size)?)?;
        let found = geodp_share_label {
            tag: share.tag().as_ptr(),
            tag_size: share.tag().len(),
            nonce: share.nonce(),
            server: share.server() as i32,
            is_sealed: share.is_sealed().into(),
            contributions: share.contributions().limit(),
        };
        put(label, found)
    })
}

/// One server's sum of its shares for one period. It borrows its memory and the plan's bytes, and belongs to one thread at a
/// time. It keeps no list of devices, so the guarantee rests on you:
///
/// - Add at most one share with each tag, and merge only sums that have no tag in common.
/// - Measure a period once, and keep the half to send again.
/// - Take the limit on contributions and the budget from your own settings, and never from the other server.
/// - Never let the other server see your shares or your saved sum.
///
/// For the halves to join, both servers must add the same reports: exchange lists of tags and nonces first. `geodp_host.h`
/// keeps those lists for you.
#[repr(C)]
pub struct geodp_share_sum {
    opaque: [MaybeUninit<u8>; 320],
}

pub(crate) struct Serving {
    sum: ShareSum<'static>,
    plan: Span,
    memory: Span,
}

impl Handle for geodp_share_sum {
    type State = Serving;
    const TAG: [u8; 8] = *b"geodpSUM";
    const INVALID: &str =
        "this is not a sum of shares: call geodp_share_sum_init first, and do not move or copy it";

    fn borrows(serving: &Serving) -> (Span, Span) {
        (serving.plan, serving.memory)
    }
}

/// The memory that a sum needs, which is also its size when saved.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_share_sum_size(plan: Option<&geodp_plan>) -> u64 {
    size_from_strategy(plan, |strategy| strategy.share_sum_size() as u64)
}

/// Starts a sum of no reports, for a `GEODP_SERVER_` value. The options' limit on contributions is the most records that one
/// person has in all the reports, and is assumed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_share_sum_init(
    sum: Option<&mut geodp_share_sum>,
    plan: Option<&geodp_plan>,
    options: Option<&geodp_options>,
    server: i32,
    period: *const c_void,
    period_size: usize,
    memory: *mut c_void,
    memory_size: usize,
    error: Option<&mut geodp_error>,
) -> i32 {
    Call::run(error, |call| {
        let handle = call.fresh(sum)?;
        let plan = call.get(plan)?;
        let limit = call.options(options)?.contributions()?.limit();
        let server = match server {
            GEODP_SERVER_A => Server::A,
            GEODP_SERVER_B => Server::B,
            _ => return Err(Failure::invalid("server must be one of the GEODP_SERVER_ constants")),
        };
        let buffer = call.memory(memory, memory_size)?;
        let memory = Span::of(buffer);
        let sum = ShareSum::new(plan.strategy(), server, call.bytes(period, period_size)?, limit, buffer)?;
        store(handle, Serving { sum, plan: Span::of(plan.bytes()), memory });
        Ok(())
    })
}

/// Starts from a copy of a saved sum, with its server, period and limit.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_share_sum_open(
    sum: Option<&mut geodp_share_sum>,
    plan: Option<&geodp_plan>,
    saved: *const c_void,
    saved_size: usize,
    memory: *mut c_void,
    memory_size: usize,
    error: Option<&mut geodp_error>,
) -> i32 {
    Call::run(error, |call| {
        let handle = call.fresh(sum)?;
        let plan = call.get(plan)?;
        let buffer = call.memory(memory, memory_size)?;
        let memory = Span::of(buffer);
        let sum = ShareSum::open(plan.strategy(), call.bytes(saved, saved_size)?, buffer)?;
        store(handle, Serving { sum, plan: Span::of(plan.bytes()), memory });
        Ok(())
    })
}

/// Adds one report's share. A damaged one gives `GEODP_DAMAGED`. One that is still sealed, is for another plan, period or
/// server, or declares a higher limit, gives `GEODP_MISMATCH`. A refusal leaves the sum as it was.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_share_sum_add(
    sum: Option<&mut geodp_share_sum>,
    share: *const c_void,
    share_size: usize,
    error: Option<&mut geodp_error>,
) -> i32 {
    Call::run(error, |call| {
        Ok(call.get_mut(sum)?.sum.add(&SecretShare::open(call.bytes(share, share_size)?)?)?)
    })
}

/// Adds a saved sum of other devices, for the same plan, period and server.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_share_sum_merge(
    sum: Option<&mut geodp_share_sum>,
    saved: *const c_void,
    saved_size: usize,
    error: Option<&mut geodp_error>,
) -> i32 {
    Call::run(error, |call| Ok(call.get_mut(sum)?.sum.merge(call.bytes(saved, saved_size)?)?))
}

/// Points to the sum as bytes to store or merge. They lie in its memory, and hold until it next changes. With the other
/// server's they are the exact counts, and each copy can be measured.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_share_sum_save(
    sum: Option<&mut geodp_share_sum>,
    saved: Option<&mut *const u8>,
    saved_size: Option<&mut usize>,
    error: Option<&mut geodp_error>,
) -> i32 {
    Call::run(error, |call| put_bytes(saved, saved_size, call.get_mut(sum)?.sum.save()?))
}

/// How many reports it holds.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_share_sum_reports(
    sum: Option<&geodp_share_sum>,
    reports: Option<&mut u64>,
    error: Option<&mut geodp_error>,
) -> i32 {
    Call::run(error, |call| put(reports, call.get(sum)?.sum.reports()))
}

/// Erases the sum without measuring it, and ends it. Does nothing if `sum` is not one.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_share_sum_wipe(sum: Option<&mut geodp_share_sum>) {
    drop(sum.map(|sum| take(sum)));
}

/// The bytes in a server's noisy half.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_half_size(plan: Option<&geodp_plan>) -> u64 {
    size_from_strategy(plan, |strategy| strategy.half_size() as u64)
}

/// As `geodp_measure`, with the same scratch. It adds the whole noise for the options' budget, and writes `geodp_half_size`
/// bytes that are safe to publish. `geodp_estimator_add_halves` joins them to the other server's.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_share_sum_measure(
    sum: Option<&mut geodp_share_sum>,
    options: Option<&geodp_options>,
    half: *mut c_void,
    half_size: usize,
    scratch: *mut c_void,
    scratch_size: usize,
    error: Option<&mut geodp_error>,
) -> i32 {
    Call::run(error, |call| {
        let out = call.memory(half, half_size)?;
        let scratch = call.memory(scratch, scratch_size)?;
        let sum = &mut call.get_mut(sum)?.sum;
        let options = call.options(options)?;
        check_limit(options, sum.contributions())?;
        sum.measure(
            Budget::new(options.loss()?)?,
            &options.measuring(),
            &mut options.entropy()?,
            scratch,
            out,
        )?;
        Ok(())
    })
}
