//! The caller's memory, carved front to back, with the back end and progress callback that go with it.

use bytemuck::Pod;

#[cfg(test)]
use super::gauge::Gauge;
use super::size::ALIGNMENT;
use super::{Backend, Matrix, Size};
use crate::error::{BUFFER_TOO_SMALL, Error, Result, Status, ensure};

/// How far a long call has come.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Progress {
    /// What is being worked on.
    pub stage: &'static str,
    /// An estimate of the part of this stage that is done, from 0 to 1.
    pub fraction: f64,
}

/// Scratch memory for one call, at any alignment.
pub struct Workspace<'a> {
    free: &'a mut [u8],
    /// Bytes skipped to reach alignment. Sizes allow for the worst case, so they still count as given.
    skipped: usize,
    backend: Backend,
    monitor: Option<&'a dyn Fn(Progress) -> bool>,
    #[cfg(test)]
    gauge: Option<std::rc::Rc<Gauge>>,
}

impl<'a> Workspace<'a> {
    /// Scratch in `bytes`, with the portable back end and no callback.
    pub fn new(bytes: &'a mut [u8]) -> Self {
        let skipped = (bytes.as_ptr().addr().wrapping_neg() % ALIGNMENT).min(bytes.len());
        let free = bytes.get_mut(skipped..).unwrap_or_default();
        Self {
            free,
            skipped,
            backend: Backend::Portable,
            monitor: None,
            #[cfg(test)]
            gauge: None,
        }
    }

    /// Uses this back end, which must be the one that the size was asked for.
    #[must_use]
    pub fn with_backend(self, backend: Backend) -> Self {
        Self { backend, ..self }
    }

    /// Reports progress to `monitor`, which cancels the call by returning false.
    #[must_use]
    pub fn with_monitor(self, monitor: &'a dyn Fn(Progress) -> bool) -> Self {
        Self { monitor: Some(monitor), ..self }
    }

    /// Refuses a buffer below the stated size, even if this input would happen to fit.
    pub(crate) fn require(&self, outer_size: u64) -> Result<()> {
        ensure(self.free.len().saturating_add(self.skipped) as u64 >= outer_size, BUFFER_TOO_SMALL)
    }

    /// The most that has been taken inside the innermost [`Self::scope_within`].
    #[cfg(test)]
    pub(crate) fn high_water(&self) -> u64 {
        self.gauge.as_ref().map_or(0, |gauge| gauge.used())
    }

    pub(crate) fn backend(&self) -> Backend {
        self.backend
    }

    /// The free memory as a workspace of its own; what it takes is free again when it is dropped.
    pub(crate) fn scope(&mut self) -> Workspace<'_> {
        Workspace {
            free: self.free,
            #[cfg(test)]
            gauge: self.gauge.clone(),
            ..*self
        }
    }

    /// The [scope](Self::scope) of a routine that keeps to `size`. Only the unit tests work that size out, to check it.
    #[cfg(not(test))]
    #[inline(always)]
    pub(crate) fn scope_within(&mut self, _size: impl FnOnce(Backend) -> Size) -> Workspace<'_> {
        self.scope()
    }

    #[cfg(test)]
    #[track_caller]
    pub(crate) fn scope_within(&mut self, size: impl FnOnce(Backend) -> Size) -> Workspace<'_> {
        let gauge = Gauge::new(size(self.backend), self.free.len(), self.gauge.clone());
        Workspace { gauge: Some(gauge), ..self.scope() }
    }

    /// Without the callback, for a step whose caller reports progress itself.
    pub(crate) fn silent(self) -> Self {
        Self { monitor: None, ..self }
    }

    /// `count` zeroed values. Routines take their scratch through a [layout](mod@super::layout), which also sizes it.
    pub(crate) fn take<T: Pod>(&mut self, count: usize) -> Result<&'a mut [T]> {
        let bytes = self.reserve(Size::of::<T>(count).bytes())?;
        let bytes = bytes.get_mut(..count.wrapping_mul(size_of::<T>())).unwrap_or_default();
        bytes.fill(0);
        if count == 0 { Ok(&mut []) } else { bytemuck::try_cast_slice_mut(bytes).or(Err(BUFFER_TOO_SMALL)) }
    }

    /// At least `size` bytes, not zeroed, so that the pages of a generous bound stay untouched.
    pub(crate) fn reserve(&mut self, size: u64) -> Result<&'a mut [u8]> {
        let size = usize::try_from(Size::of_bytes(size).bytes()).or(Err(BUFFER_TOO_SMALL))?;
        ensure(size <= self.free.len(), BUFFER_TOO_SMALL)?;
        let (taken, rest) =
            core::mem::take(&mut self.free).split_at_mut_checked(size).ok_or(BUFFER_TOO_SMALL)?;
        self.free = rest;
        #[cfg(test)]
        if let Some(gauge) = &self.gauge {
            gauge.note(self.free.len());
        }
        Ok(taken)
    }

    /// A zeroed matrix.
    pub(crate) fn matrix(&mut self, rows: usize, cols: usize) -> Result<Matrix<'a>> {
        let data = self.take(rows.checked_mul(cols).ok_or(BUFFER_TOO_SMALL)?)?;
        Ok(Matrix::new(data, rows, cols))
    }

    /// Tells the caller how far the work has come, and fails if they cancel. Call it a few times a second.
    pub(crate) fn report(&self, stage: &'static str, fraction: f64) -> Result<()> {
        let fraction = if fraction > 0.0 { fraction.min(1.0) } else { 0.0 };
        let go_on = self.monitor.is_none_or(|monitor| monitor(Progress { stage, fraction }));
        ensure(go_on, Error::new(Status::Cancelled, "cancelled at the caller's request"))
    }
}
