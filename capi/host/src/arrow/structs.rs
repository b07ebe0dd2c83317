//! TRUSTED: the three structs of Arrow's C interfaces. Only a producer fills them, and it vouches for their pointers.

use std::borrow::Cow;
use std::ffi::{CStr, c_char, c_int, c_void};
use std::ops::Range;

type Release<T> = Option<unsafe extern "C" fn(*mut T)>;

#[derive(Default)]
#[repr(C)]
pub(super) struct ArrowSchema {
    format: *const c_char,
    name: *const c_char,
    metadata: *const u8,
    flags: i64,
    n_children: i64,
    children: *const *const Self,
    dictionary: *const Self,
    release: Release<Self>,
    private_data: *mut c_void,
}

#[derive(Default)]
#[repr(C)]
pub(super) struct ArrowArray {
    length: i64,
    pub null_count: i64,
    offset: i64,
    n_buffers: i64,
    n_children: i64,
    buffers: *const *const u8,
    children: *const *const Self,
    dictionary: *const Self,
    pub release: Release<Self>,
    private_data: *mut c_void,
}

#[derive(Default)]
#[repr(C)]
pub(super) struct ArrowStream {
    pub get_schema: Option<unsafe extern "C" fn(*mut Self, *mut ArrowSchema) -> c_int>,
    pub get_next: Option<unsafe extern "C" fn(*mut Self, *mut ArrowArray) -> c_int>,
    pub get_last_error: Option<unsafe extern "C" fn(*mut Self) -> *const c_char>,
    pub release: Release<Self>,
    private_data: *mut c_void,
}

pub(super) trait Released: Default {
    fn release(&self) -> Release<Self>;
}

impl Released for ArrowSchema {
    fn release(&self) -> Release<Self> {
        self.release
    }
}

impl Released for ArrowArray {
    fn release(&self) -> Release<Self> {
        self.release
    }
}

impl Released for ArrowStream {
    fn release(&self) -> Release<Self> {
        self.release
    }
}

/// A struct that is ours to release. Its children are released with it.
#[derive(Default)]
pub(super) struct Owned<T: Released>(pub T);

impl<T: Released> Owned<T> {
    /// Leaves a released one behind.
    pub fn take(theirs: &mut T) -> Self {
        Self(std::mem::take(theirs))
    }
}

impl<T: Released> Drop for Owned<T> {
    fn drop(&mut self) {
        if let Some(release) = self.0.release() {
            // SAFETY: the struct's own callback, called once.
            unsafe { release(&raw mut self.0) }
        }
    }
}

/// # Safety
/// `start` is null, or points to `count` items that outlive `'a`.
unsafe fn listed<'a, T>(start: *const T, count: i64) -> &'a [T] {
    // SAFETY: as the caller vouches.
    if start.is_null() { &[] } else { unsafe { std::slice::from_raw_parts(start, count.max(0) as usize) } }
}

/// # Safety
/// `text` is null, or ends in a zero and outlives `'a`.
unsafe fn text<'a>(text: *const c_char) -> Cow<'a, str> {
    // SAFETY: as the caller vouches.
    if text.is_null() { "".into() } else { unsafe { CStr::from_ptr(text) }.to_string_lossy() }
}

impl ArrowSchema {
    pub fn format(&self) -> Cow<'_, str> {
        // SAFETY: a schema's text lives as long as it does.
        unsafe { text(self.format) }
    }

    pub fn name(&self) -> Cow<'_, str> {
        // SAFETY: as above.
        unsafe { text(self.name) }
    }

    /// The name of its extension type, if it has one.
    pub fn extension(&self) -> Option<&[u8]> {
        let mut rest = self.metadata;
        let mut take = |bytes: i32| {
            // SAFETY: metadata is a count of pairs, and then each key and value after its length. Just those are taken.
            let taken = unsafe { listed(rest, bytes.into()) };
            rest = taken.as_ptr_range().end;
            taken
        };
        let number = |bytes: &[u8]| bytes.try_into().map_or(0, i32::from_ne_bytes);
        (0..number(take(4))).find_map(|_| {
            let [key, value] = [(); 2].map(|()| {
                let length = number(take(4));
                take(length)
            });
            (key == b"ARROW:extension:name").then_some(value)
        })
    }

    pub fn children(&self) -> &[&Self] {
        // SAFETY: so do its children, and none of the pointers to them is null.
        unsafe { listed(self.children.cast(), self.n_children) }
    }

    pub fn dictionary(&self) -> Option<&Self> {
        // SAFETY: and so does its dictionary, if it has one.
        unsafe { self.dictionary.as_ref() }
    }
}

impl ArrowArray {
    /// Among those that its buffers hold.
    pub fn rows(&self) -> Option<Range<usize>> {
        let first = usize::try_from(self.offset).ok()?;
        Some(first..first.checked_add(self.length.try_into().ok()?)?)
    }

    pub fn buffers(&self) -> &[*const u8] {
        // SAFETY: an array's list of buffers lives as long as it does.
        unsafe { listed(self.buffers, self.n_buffers) }
    }

    pub fn children(&self) -> &[&Self] {
        // SAFETY: so do its children, and none of the pointers to them is null.
        unsafe { listed(self.children.cast(), self.n_children) }
    }

    pub fn dictionary(&self) -> Option<&Self> {
        // SAFETY: and so does its dictionary, if it has one.
        unsafe { self.dictionary.as_ref() }
    }
}
