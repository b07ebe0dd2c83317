//! The one way to make a secret value public. It lies here because a private file's checksum is a secret too.

/// From here on, these bytes may steer branches. Each caller says why that gives nothing away.
///
/// It changes nothing. The checks of the compiled code find it by name.
#[inline(never)]
pub(crate) fn declare_public(bytes: &mut [u8]) {
    core::hint::black_box(bytes);
}
