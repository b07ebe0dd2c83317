//! Erases secrets from memory.

use core::mem::MaybeUninit;

use zeroize::Zeroize;

/// Zeroes memory in a way that the compiler may not skip.
pub(crate) fn wipe(bytes: &mut [u8]) {
    bytes.fill(0);
    zeroize::optimization_barrier(bytes);
}

/// More stack than measuring uses. The firmware tests search a device's RAM for anything that is left.
pub(crate) const DEEP: usize = if cfg!(target_os = "none") { 2048 } else { 16384 };

/// The same, for measuring with a prepared plan. A Cortex-M3 or later, known by its atomics, has the smallest frames.
pub(crate) const SHALLOW: usize = match cfg!(target_os = "none") {
    true if cfg!(all(target_arch = "arm", target_has_atomic = "32")) => 832,
    true => 1024,
    false => DEEP,
};

/// The same, for a step of a prepared stream.
const STEPPING: usize = if cfg!(target_os = "none") { SHALLOW + 352 } else { DEEP };

/// The same, for splitting a prepared plan's counts into shares.
pub(crate) const SHARING: usize = if cfg!(target_os = "none") { SHALLOW + 192 } else { DEEP };

/// The same, for hashing alone.
pub(crate) const HASHING: usize = if cfg!(target_os = "none") { 704 } else { DEEP };

/// Runs `work`, then zeroes the stack that it used: moves and spilled registers leave copies that no `Drop` reaches.
pub(crate) fn wiping_stack<const DEPTH: usize, T>(work: impl FnOnce() -> T) -> T {
    let result = in_own_frame(work);
    zeroize::zeroize_stack::<DEPTH>();
    result
}

/// The same for a stream's step, which is so short that clearing 32 bytes at a time matters.
pub(crate) fn wiping_step<T>(work: impl FnOnce() -> T) -> T {
    #[inline(never)]
    fn zeroize_stack_in_words() {
        for [low, high] in &mut [[MaybeUninit::<u128>::uninit(); 2]; STEPPING.div_ceil(32)] {
            low.zeroize();
            high.zeroize();
        }
    }
    let result = in_own_frame(work);
    zeroize_stack_in_words();
    result
}

#[inline(never)]
fn in_own_frame<T>(work: impl FnOnce() -> T) -> T {
    work()
}
