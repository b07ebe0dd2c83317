//! Rust state inside an opaque C struct of bytes, at any alignment.
//!
//! The first eight bytes are a tag for the kind of state, mixed with the handle's address. So a stray pointer, a handle
//! of another kind and a copy are all refused, and a tally cannot have two owners.

use crate::call::{Call, Span};
use crate::status::{Failure, GEODP_INVALID_HANDLE, Result, ensure};

type Tag = [u8; 8];

/// An opaque struct of bytes, with alignment 1.
pub(crate) trait Handle: Sized {
    type State;
    const TAG: Tag;
    /// Says how to get a valid one.
    const INVALID: &'static str;
    /// Plain data with alignment 1, which stays valid when C copies it.
    const COPYABLE: bool = false;

    /// The memory outside the handle that the state reads, and that which it writes.
    fn borrows(_: &Self::State) -> (Span, Span) {
        Default::default()
    }
}

fn invalid<H: Handle>() -> Failure {
    Failure::new(GEODP_INVALID_HANDLE, H::INVALID)
}

fn tag_at<H: Handle>(handle: *const H) -> Tag {
    (u64::from_ne_bytes(H::TAG) ^ if H::COPYABLE { 0 } else { handle.addr() as u64 }).to_ne_bytes()
}

fn state_in<H: Handle>(handle: *const H) -> *mut H::State {
    let align = align_of::<H::State>();
    const {
        assert!(size_of::<Tag>() + align_of::<H::State>() - 1 + size_of::<H::State>() <= size_of::<H>());
        assert!(align_of::<H>() == 1 && (!H::COPYABLE || align_of::<H::State>() == 1));
    }
    handle.map_addr(|start| (start + size_of::<Tag>() + align - 1) & !(align - 1)).cast_mut().cast()
}

fn check<H: Handle>(handle: &H) -> Result {
    // SAFETY: a handle is longer than its tag, and both have alignment 1.
    let tag = unsafe { core::ptr::from_ref(handle).cast::<Tag>().read() };
    ensure(tag == tag_at(handle), invalid::<H>())
}

/// The state, outside any call.
pub(crate) unsafe fn peek<H: Handle>(handle: Option<&H>) -> Result<&H::State> {
    let handle = handle.ok_or(invalid::<H>())?;
    check(handle)?;
    // SAFETY: only `store` writes this tag, after a state in this place.
    Ok(unsafe { &*state_in(handle) })
}

/// The state, for a call that lends nothing else.
#[inline]
pub(crate) unsafe fn peek_mut<H: Handle>(handle: Option<&mut H>) -> Result<&mut H::State> {
    let handle = handle.ok_or(invalid::<H>())?;
    check(handle)?;
    // SAFETY: as in `peek`, and the handle is borrowed uniquely.
    Ok(unsafe { &mut *state_in(core::ptr::from_mut(handle)) })
}

/// Whether [`peek`] would succeed. One copy serves all of a journal's calls, which saves a device's flash.
#[inline(never)]
fn is_valid<H: Handle>(handle: Option<&H>) -> bool {
    handle.is_some_and(|handle| check(handle).is_ok())
}

/// [`peek`], in less code and a little more time.
pub(crate) unsafe fn look<H: Handle>(handle: Option<&H>) -> Result<&H::State> {
    ensure(is_valid(handle), invalid::<H>())?;
    // SAFETY: as in `peek`; a valid handle is not null.
    Ok(unsafe { &*state_in(handle.map_or(core::ptr::null(), core::ptr::from_ref)) })
}

/// Runs `work` on the state, with the handle invalid meanwhile, so that a callback which uses it again is refused.
#[inline(always)]
pub(crate) unsafe fn alone<H: Handle>(
    handle: Option<&mut H>,
    work: impl FnOnce(&mut H::State) -> Result,
) -> Result {
    ensure(is_valid(handle.as_deref()), invalid::<H>())?;
    let handle = handle.map_or(core::ptr::null_mut(), core::ptr::from_mut);
    let tag = handle.cast::<u8>();
    // SAFETY: as in `peek_mut`, and the tag lies before the state. The writes are volatile, since the compiler believes
    // that nothing else reads the handle.
    unsafe {
        let first = tag.read();
        tag.write_volatile(!first);
        let outcome = work(&mut *state_in(handle));
        tag.write_volatile(first);
        outcome
    }
}

/// A handle to [`store`] into. It is invalid until then, so that a failed call leaves no earlier state in use.
pub(crate) fn vacant<H: Handle>(handle: Option<&mut H>) -> Result<&mut H> {
    let handle = handle.ok_or(invalid::<H>())?;
    invalidate(handle);
    Ok(handle)
}

/// Makes a handle valid, whatever it held.
pub(crate) fn store<H: Handle>(handle: &mut H, state: H::State) {
    let handle = core::ptr::from_mut(handle);
    // SAFETY: `state_in` is aligned, and asserts that the state fits behind the tag.
    unsafe {
        state_in(handle).write(state);
        handle.cast::<Tag>().write(tag_at(handle));
    }
}

fn invalidate<H: Handle>(handle: &mut H) {
    // SAFETY: a handle is longer than its tag, and both have alignment 1.
    unsafe { core::ptr::from_mut(handle).cast::<Tag>().write(Tag::default()) }
}

/// Moves the state out, and leaves the handle invalid.
pub(crate) unsafe fn take<H: Handle>(handle: &mut H) -> Result<H::State> {
    check(handle)?;
    invalidate(handle);
    // SAFETY: the tag showed that a state is here, and without the tag nothing reads it again.
    Ok(unsafe { state_in(handle).read() })
}

impl Call {
    pub unsafe fn get<'h, H: Handle>(&mut self, handle: Option<&'h H>) -> Result<&'h H::State> {
        let state = peek(handle)?;
        self.lend_state::<H>(state, false).map(|()| state)
    }

    pub unsafe fn get_mut<'h, H: Handle>(&mut self, handle: Option<&'h mut H>) -> Result<&'h mut H::State> {
        let state = peek_mut(handle)?;
        self.lend_state::<H>(state, true).map(|()| state)
    }

    /// A [`vacant`] handle, which is lent.
    pub fn fresh<'h, H: Handle>(&mut self, handle: Option<&'h mut H>) -> Result<&'h mut H> {
        let handle = vacant(handle)?;
        self.lend(Span::of(handle), true).map(|()| handle)
    }

    fn lend_state<H: Handle>(&mut self, state: &H::State, changes: bool) -> Result {
        let (read, written) = H::borrows(state);
        self.lend(Span::of(state), changes)?;
        self.lend(read, false)?;
        self.lend(written, changes)
    }
}
