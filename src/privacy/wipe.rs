//! Erases secrets from memory.

/// Zeroes memory in a way that the compiler may not skip.
pub(crate) fn wipe(bytes: &mut [u8]) {
    bytes.fill(0);
    zeroize::optimization_barrier(bytes);
}

/// More stack than measuring uses. The firmware tests search a device's RAM for anything that is left.
pub(crate) const DEEP: usize = if cfg!(target_os = "none") { 2048 } else { 16384 };

/// The same, for measuring with a prepared plan, and for hashing alone.
pub(crate) const SHALLOW: usize = if cfg!(target_os = "none") { 832 } else { DEEP };
pub(crate) const HASHING: usize = if cfg!(target_os = "none") { 704 } else { DEEP };

/// Runs `work`, then zeroes the stack that it used: moves and spilled registers leave copies that no `Drop` reaches.
pub(crate) fn wiping_stack<const DEPTH: usize, T>(work: impl FnOnce() -> T) -> T {
    #[inline(never)]
    fn in_own_frame<T>(work: impl FnOnce() -> T) -> T {
        work()
    }
    let result = in_own_frame(work);
    zeroize::zeroize_stack::<DEPTH>();
    result
}
