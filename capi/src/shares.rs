//! Counts split between two servers. On bare metal none of these calls can panic, or links a float.

use core::ffi::c_void;

use geodp::{Device, SecretShare, ServerKeys};

use crate::call::{Span, bytes_apart, memory_apart, required};
use crate::callbacks::{Callback, geodp_entropy_fn};
use crate::device::{Metering, geodp_device};
use crate::handle::{Handle, alone, look};
use crate::journal::{geodp_journal, spans};
use crate::keys::geodp_server_keys;
use crate::plan::{geodp_plan, size_from_strategy};
use crate::status::*;
use crate::tally::geodp_tally;

/// The most bytes in the name of a period.
pub const GEODP_MAX_PERIOD: usize = 32;
const _: () = assert!(GEODP_MAX_PERIOD == SecretShare::MAX_PERIOD);

/// How to split counts into a share for server A and one for server B. It takes no budget: the servers add the noise.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct geodp_sharing {
    /// The name of the period, in 1 to `GEODP_MAX_PERIOD` bytes. Every device and both servers must use the same.
    pub period: *const c_void,
    /// Its length.
    pub period_size: usize,
    /// The name of the device, in 1 to `GEODP_MAX_TAG` bytes. It is public, and a server keeps one share with each.
    pub tag: *const c_void,
    /// Its length.
    pub tag_size: usize,
    /// Seals each share to its server, so that both may travel together. With NULL they are not sealed: whoever sees both
    /// has the exact counts, so each needs a private channel to its own server.
    pub keys: *const geodp_server_keys,
    /// Whoever can predict its bytes can read the counts. With NULL, hosts use the operating system's generator.
    pub entropy: geodp_entropy_fn,
    /// What `entropy` is called with.
    pub context: *mut c_void,
}

/// Both shares of a report. B's follows A's in the memory that you gave.
#[repr(C)]
#[derive(Clone, Copy, Debug)]
pub struct geodp_shares {
    /// Server A's.
    pub a: *const u8,
    /// Its length.
    pub a_size: usize,
    /// Server B's.
    pub b: *const u8,
    /// Its length.
    pub b_size: usize,
}

/// The arguments that every way of sharing takes.
struct Request<'a> {
    period: &'a [u8],
    tag: &'a [u8],
    keys: Option<&'a ServerKeys>,
    entropy: Callback<geodp_entropy_fn>,
    out: &'a mut [u8],
}

impl<'a> Request<'a> {
    /// `used` is all the other memory that the call touches. Only its first piece, the plan, is never written.
    #[inline(never)]
    unsafe fn checked(
        sharing: Option<&geodp_sharing>,
        memory: *mut c_void,
        memory_size: usize,
        used: &[Span],
    ) -> Result<Self> {
        let sharing = *required(sharing)?;
        let written = used.get(1..).unwrap_or_default();
        let period = bytes_apart(sharing.period, sharing.period_size, written)?;
        let tag = bytes_apart(sharing.tag, sharing.tag_size, written)?;
        let keys = sharing.keys.as_ref().map(|keys| look(Some(keys))).transpose()?;
        memory_apart(memory, memory_size, used)?;
        let read = [Span::of(period), Span::of(tag), keys.map(Span::of).unwrap_or_default()];
        let out = memory_apart(memory, memory_size, &read)?;
        Ok(Self {
            period,
            tag,
            keys,
            entropy: Callback { function: sharing.entropy, context: sharing.context },
            out,
        })
    }
}

fn pointers([a, b]: [&[u8]; 2]) -> geodp_shares {
    geodp_shares { a: a.as_ptr(), a_size: a.len(), b: b.as_ptr(), b_size: b.len() }
}

fn spans_of(metering: &Metering) -> [Span; 3] {
    [metering.prepared, metering.memory, Span::of(metering)]
}

/// The memory that `geodp_tally_share` needs; 0 for a plan that cannot be shared.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_shares_size(plan: Option<&geodp_plan>) -> u64 {
    size_from_strategy(plan, |strategy| strategy.shares_size().unwrap_or(0) as u64)
}

/// Splits the counts into two shares, at the start of `memory`. To send one again, send the same bytes. They carry the tally's
/// limit on contributions, and a server refuses one whose limit is above its own.
///
/// Success wipes the counts. Failure leaves nothing in `memory`, keeps the counts, and never depends on them.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_tally_share(
    tally: Option<&mut geodp_tally>,
    sharing: Option<&geodp_sharing>,
    memory: *mut c_void,
    memory_size: usize,
    shares: Option<&mut geodp_shares>,
    error: Option<&mut geodp_error>,
) -> i32 {
    guarded(error, || {
        alone(tally, |counting| {
            let shares = required(shares)?;
            let (plan, counts) = geodp_tally::borrows(counting);
            let Request { period, tag, keys, mut entropy, out } =
                Request::checked(sharing, memory, memory_size, &[plan, counts, Span::of(counting)])?;
            *shares = pointers(counting.tally.share(period, tag, keys, &mut entropy, out)?);
            Ok(())
        })
    })
}

/// The memory that `geodp_device_share` needs: the header's `NAME_SHARES_SIZE`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_device_shares_size(prepared: *const c_void, prepared_size: usize) -> u64 {
    bytes_apart(prepared, prepared_size, &[]).map_or(0, Device::shares_size) as u64
}

/// As `geodp_tally_share`, for a plan from `geodp plan --prepared --for-shares`. A plan with a budget is refused, since shares
/// would go around it. After success the device refuses all else until `geodp_device_init`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_device_share(
    device: Option<&mut geodp_device>,
    sharing: Option<&geodp_sharing>,
    memory: *mut c_void,
    memory_size: usize,
    shares: Option<&mut geodp_shares>,
    error: Option<&mut geodp_error>,
) -> i32 {
    guarded(error, || {
        alone(device, |metering| {
            let shares = required(shares)?;
            let Request { period, tag, keys, mut entropy, out } =
                Request::checked(sharing, memory, memory_size, &spans_of(metering))?;
            *shares = pointers(metering.device.share(period, tag, keys, &mut entropy, out)?);
            Ok(())
        })
    })
}

/// Shares as `geodp_device_share` does, and stores both shares in place of the tally, in one step. A reset before that finds
/// the tally, of which nobody saw a share. One after finds the same bytes, to send again.
///
/// It is refused while the journal holds shares or a report: send those, and clear it. Failure releases nothing. Unless it is
/// `GEODP_STORAGE`, it also keeps the counts.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_device_store_shares(
    device: Option<&mut geodp_device>,
    journal: Option<&mut geodp_journal>,
    sharing: Option<&geodp_sharing>,
    memory: *mut c_void,
    memory_size: usize,
    shares: Option<&mut geodp_shares>,
    error: Option<&mut geodp_error>,
) -> i32 {
    guarded(error, || {
        alone(device, |metering| {
            alone(journal, |journal| {
                let shares = required(shares)?;
                let [plan, counts, device] = spans_of(metering);
                let [state, flash] = spans(journal);
                let Request { period, tag, keys, mut entropy, out } =
                    Request::checked(sharing, memory, memory_size, &[plan, counts, device, state, flash])?;
                *shares =
                    pointers(metering.device.store_shares(journal, period, tag, keys, &mut entropy, out)?);
                Ok(())
            })
        })
    })
}

/// The bytes that `geodp_share_length` needs.
pub const GEODP_SHARE_START: usize = 8;
const _: () = assert!(GEODP_SHARE_START == SecretShare::START);

/// The length that the share at the start of these bytes claims to have, or 0 if they start none. It parts shares that lie end
/// to end, as in a journal.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_share_length(start: *const c_void, size: usize) -> u64 {
    bytes_apart(start, size, &[]).ok().and_then(SecretShare::length).unwrap_or(0) as u64
}
