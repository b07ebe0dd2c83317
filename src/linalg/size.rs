//! An amount of scratch, and the two ways in which amounts combine.

/// Every piece starts on this boundary, so sizes are the same on every target.
pub(super) const ALIGNMENT: usize = 16;

/// Bytes of a [`Workspace`](super::Workspace). It has no arithmetic that can wrap: a size beyond 64 bits stays the
/// largest, which no buffer meets.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
#[must_use]
pub(crate) struct Size(u64);

impl Size {
    pub const ZERO: Self = Self(0);

    /// The room that one piece of this many bytes takes.
    pub const fn of_bytes(bytes: u64) -> Self {
        const PADDING: u64 = ALIGNMENT as u64 - 1;
        Self(bytes.saturating_add(PADDING) & !PADDING)
    }

    /// The room that `count` values take. Never use `usize` for `T`: its size depends on the target.
    pub const fn of<T>(count: usize) -> Self {
        Self::of_bytes((count as u64).saturating_mul(size_of::<T>() as u64))
    }

    /// The room that a [`Matrix`](super::Matrix) of this shape takes.
    pub const fn of_matrix(rows: usize, cols: usize) -> Self {
        Self::of_bytes((rows as u64).saturating_mul(cols as u64).saturating_mul(size_of::<f64>() as u64))
    }

    /// For memory that is held while `other` is in use.
    pub const fn and(self, other: Self) -> Self {
        Self(self.0.saturating_add(other.0))
    }

    /// For two steps that never hold their memory at the same time.
    pub const fn or(self, other: Self) -> Self {
        if self.0 > other.0 { self } else { other }
    }

    /// For a step that is skipped unless `taken`.
    pub const fn only_if(self, taken: bool) -> Self {
        if taken { self } else { Self::ZERO }
    }

    /// What a public size function states: the caller's buffer may be misaligned, so it is a little more.
    pub const fn for_caller(self) -> u64 {
        self.0.saturating_add(ALIGNMENT as u64)
    }

    pub const fn bytes(self) -> u64 {
        self.0
    }
}
