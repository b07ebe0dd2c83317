//! The keys of a fleet's servers. Only firmware that makes one of these calls links HPKE.

use core::ffi::c_void;
use core::mem::MaybeUninit;

use geodp::{KEY_BYTES, PublicKey, SecretKey, SecretShare, ServerKeys};

use crate::call::{Call, Span, bytes_apart, required};
use crate::callbacks::{Callback, geodp_entropy_fn};
use crate::handle::{Handle, store, vacant};
use crate::plan::geodp_plan;
use crate::status::*;

/// The bytes in a saved key, public or secret. The files of `geodp keys` have the same.
pub const GEODP_KEY_BYTES: usize = 84;
const _: () = assert!(GEODP_KEY_BYTES == KEY_BYTES);

/// The public keys of both servers, for `geodp_sharing`. It borrows nothing, and serves any number of threads.
#[repr(C)]
pub struct geodp_server_keys {
    opaque: [MaybeUninit<u8>; 96],
}

impl Handle for geodp_server_keys {
    type State = ServerKeys;
    const TAG: [u8; 8] = *b"geodpKEY";
    const INVALID: &str =
        "these are not the servers' keys: call geodp_server_keys_init first, and do not move or copy them";
}

/// Makes a server's pair of keys, of `GEODP_KEY_BYTES` each. The secret one must never leave that server. With NULL for
/// `entropy`, hosts use the operating system's generator.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_keys_make(
    entropy: geodp_entropy_fn,
    context: *mut c_void,
    secret_key: *mut c_void,
    secret_key_size: usize,
    public_key: *mut c_void,
    public_key_size: usize,
    error: Option<&mut geodp_error>,
) -> i32 {
    Call::run(error, |call| {
        let short =
            Failure::new(GEODP_BUFFER_TOO_SMALL, "a key needs GEODP_KEY_BYTES bytes: give it as many");
        let secret = call.memory(secret_key, secret_key_size)?.first_chunk_mut().ok_or(short)?;
        let public = call.memory(public_key, public_key_size)?.first_chunk_mut().ok_or(short)?;
        Ok(SecretKey::generate(&mut Callback { function: entropy, context }, secret, public)?)
    })
}

/// Takes the public keys of servers A and B. It refuses a damaged key, a secret one, and one key for both. Whoever can replace
/// a key can read that server's shares, so keep them where the code is.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_server_keys_init(
    keys: Option<&mut geodp_server_keys>,
    key_a: *const c_void,
    key_a_size: usize,
    key_b: *const c_void,
    key_b_size: usize,
    error: Option<&mut geodp_error>,
) -> i32 {
    guarded(error, || {
        let handle = vacant(keys)?;
        let a = PublicKey::open(bytes_apart(key_a, key_a_size, &[Span::of(handle)])?)?;
        let b = PublicKey::open(bytes_apart(key_b, key_b_size, &[Span::of(handle)])?)?;
        store(handle, ServerKeys::new(&a, &b)?);
        Ok(())
    })
}

/// Opens a sealed share with its server's secret key, and leaves `*unsealed_size` bytes for `geodp_share_sum_add` at the start
/// of `memory`, which needs `share_size` bytes. They are yours to wipe.
///
/// A share that was relabelled, or sealed for another key, plan or period, gives `GEODP_MISMATCH`. So does one that is not
/// sealed. Anyone can seal a share under any tag: sealing does not say who sent it.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_share_unseal(
    plan: Option<&geodp_plan>,
    secret_key: *const c_void,
    secret_key_size: usize,
    period: *const c_void,
    period_size: usize,
    share: *const c_void,
    share_size: usize,
    memory: *mut c_void,
    memory_size: usize,
    unsealed_size: Option<&mut usize>,
    error: Option<&mut geodp_error>,
) -> i32 {
    Call::run(error, |call| {
        let strategy = call.get(plan)?.strategy();
        let unsealed_size = required(unsealed_size)?;
        let key = SecretKey::open(call.bytes(secret_key, secret_key_size)?)?;
        let period = call.bytes(period, period_size)?;
        let share = SecretShare::open(call.bytes(share, share_size)?)?;
        *unsealed_size = key.unseal(&share, strategy, period, call.memory(memory, memory_size)?)?.len();
        Ok(())
    })
}
