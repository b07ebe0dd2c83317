//! Erases secrets from memory.

/// Zeroes memory in a way that the compiler may not skip.
pub(crate) fn wipe(bytes: &mut [u8]) {
    bytes.fill(0);
    zeroize::optimization_barrier(bytes);
}

/// Runs `work`, then zeroes the stack that it used: moves and spilled registers leave copies that no `Drop` reaches.
pub(crate) fn wiping_stack<T>(work: impl FnOnce() -> T) -> T {
    /// More than measuring uses. The firmware tests search a device's RAM for anything that is left.
    const DEPTH: usize = if cfg!(target_os = "none") { 2048 } else { 16384 };
    #[inline(never)]
    fn in_own_frame<T>(work: impl FnOnce() -> T) -> T {
        work()
    }
    let result = in_own_frame(work);
    zeroize::zeroize_stack::<DEPTH>();
    result
}
