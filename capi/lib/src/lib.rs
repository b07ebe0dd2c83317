//! Links the C ABI into `libgeodp.a` and `libgeodp.so`.
#![cfg_attr(not(feature = "std"), no_std)]

extern crate geodp_capi;
#[cfg(feature = "host")]
extern crate geodp_capi_host;

/// Ignores the message, so that no formatting code is linked.
#[cfg(not(feature = "std"))]
#[panic_handler]
fn panic(_: &core::panic::PanicInfo) -> ! {
    // SAFETY: the header asks the firmware to define this function, and never to return from it.
    unsafe { geodp_capi::geodp_panic() }
}
