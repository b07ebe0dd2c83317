//! One call from C: its pointers are checked here, and no panic leaves it.

use core::ffi::c_void;

use crate::status::{Failure, Result, ensure, geodp_error, guarded};

/// The most separate pieces of memory that any function takes.
const MOST_LOANS: usize = 16;

const NULL: Failure = Failure::invalid("a pointer that the call needs is null");
const OVERLAP: Failure = Failure::invalid("two of this call's buffers overlap: give each its own memory");

/// A range of addresses.
#[derive(Clone, Copy, Default)]
pub(crate) struct Span {
    start: usize,
    end: usize,
}

impl Span {
    pub fn of<T: ?Sized>(value: &T) -> Self {
        let start = core::ptr::from_ref(value).addr();
        Self { start, end: start.wrapping_add(size_of_val(value)) }
    }

    #[inline]
    fn of_array(start: usize, count: usize, (size, align): (usize, usize)) -> Result<Self> {
        ensure(start != 0, NULL)?;
        ensure(start & (align - 1) == 0, Failure::invalid("an array is not aligned for its type"))?;
        let too_long = Failure::invalid("a length is larger than any memory: is it negative?");
        ensure(count <= isize::MAX as usize / size.max(1), too_long)?;
        let end = start.checked_add(count * size).ok_or(too_long)?;
        Ok(Self { start, end })
    }

    fn overlaps(self, other: Self) -> bool {
        self.start.max(other.start) < self.end.min(other.end)
    }
}

/// Remembers the memory that it has lent to the core, so that nothing which is written overlaps anything else.
#[derive(Clone, Default)]
pub(crate) struct Call {
    loans: [Span; MOST_LOANS],
    written: [bool; MOST_LOANS],
    count: usize,
}

impl Call {
    /// Runs the body of an exported function, and returns its status.
    pub fn run(error: Option<&mut geodp_error>, body: impl FnOnce(&mut Self) -> Result) -> i32 {
        guarded(error, || body(&mut Self::default()))
    }

    pub fn lend(&mut self, span: Span, writes: bool) -> Result {
        let mut earlier = self.loans.iter().zip(&self.written).take(self.count);
        ensure(!earlier.any(|(loan, &written)| (writes || written) && loan.overlaps(span)), OVERLAP)?;
        let next = self.loans.get_mut(self.count).zip(self.written.get_mut(self.count)).ok_or(OVERLAP)?;
        (*next.0, *next.1, self.count) = (span, writes, self.count + 1);
        Ok(())
    }

    fn lend_array(&mut self, start: usize, count: usize, layout: (usize, usize), writes: bool) -> Result {
        self.lend(Span::of_array(start, count, layout)?, writes)
    }

    /// `count` values to read. `start` may be null if there are none.
    pub unsafe fn input<'a, T>(&mut self, start: *const T, count: usize) -> Result<&'a [T]> {
        if count == 0 {
            return Ok(&[]);
        }
        self.lend_array(start.addr(), count, (size_of::<T>(), align_of::<T>()), false)?;
        // SAFETY: not null, aligned, and written by nothing else in this call; the caller vouches for the length.
        Ok(unsafe { core::slice::from_raw_parts(start, count) })
    }

    /// `count` values to write. `start` may be null if there are none.
    pub unsafe fn output<'a, T>(&mut self, start: *mut T, count: usize) -> Result<&'a mut [T]> {
        if count == 0 {
            return Ok(&mut []);
        }
        self.lend_array(start.addr(), count, (size_of::<T>(), align_of::<T>()), true)?;
        // SAFETY: not null, aligned, and shared with nothing else in this call; the caller vouches for the length.
        Ok(unsafe { core::slice::from_raw_parts_mut(start, count) })
    }

    /// Like [`Self::output`], but null means that the values are not wanted.
    pub unsafe fn optional<'a, T>(&mut self, start: *mut T, count: usize) -> Result<&'a mut [T]> {
        self.output(start, if start.is_null() { 0 } else { count })
    }

    pub unsafe fn bytes<'a>(&mut self, start: *const c_void, size: usize) -> Result<&'a [u8]> {
        self.input(start.cast(), size)
    }

    pub unsafe fn memory<'a>(&mut self, start: *mut c_void, size: usize) -> Result<&'a mut [u8]> {
        self.output(start.cast(), size)
    }

    /// Writes as many items as fit, and counts them all.
    pub unsafe fn list<T>(
        &mut self,
        items: impl Iterator<Item = T>,
        (out, capacity): (*mut T, usize),
        count: Option<&mut usize>,
    ) -> Result {
        let mut slots = self.output(out, capacity)?.iter_mut();
        let total = items.map(|item| slots.next().map(|slot| *slot = item)).fold(0, |total, _| total + 1);
        put(count, total)
    }
}

/// [`Call::input`] for a device's calls, which have no time or stack for a list of loans. They name the memory to avoid.
#[inline(always)]
pub(crate) unsafe fn input_apart<'a, T>(start: *const T, count: usize, written: Span) -> Result<&'a [T]> {
    let span = Span::of_array(start.addr(), count, (size_of::<T>(), align_of::<T>()))?;
    ensure(span.end <= written.start || written.end <= span.start, OVERLAP)?;
    // SAFETY: not null, aligned, and written by nothing in this call; the caller vouches for the length.
    Ok(unsafe { core::slice::from_raw_parts(start, count) })
}

/// [`Call::bytes`] for the same calls.
pub(crate) unsafe fn bytes_apart<'a>(
    start: *const c_void,
    size: usize,
    written: &[Span],
) -> Result<&'a [u8]> {
    let start = start_apart(start.cast_mut(), size, written)?;
    // SAFETY: not null, and written by nothing in this call; the caller vouches for the length.
    Ok(unsafe { core::slice::from_raw_parts(start, size) })
}

/// [`Call::memory`] for the same calls.
pub(crate) unsafe fn memory_apart<'a>(
    start: *mut c_void,
    size: usize,
    used: &[Span],
) -> Result<&'a mut [u8]> {
    let start = start_apart(start, size, used)?;
    // SAFETY: not null, and shared with nothing else in this call; the caller vouches for the length.
    Ok(unsafe { core::slice::from_raw_parts_mut(start, size) })
}

/// Never null, though `start` may be if there are no bytes.
#[inline(never)]
fn start_apart(start: *mut c_void, size: usize, others: &[Span]) -> Result<*mut u8> {
    if size == 0 {
        return Ok(core::ptr::dangling_mut());
    }
    let span = Span::of_array(start.addr(), size, (1, 1))?;
    ensure(!others.iter().any(|other| span.overlaps(*other)), OVERLAP).map(|()| start.cast())
}

pub(crate) fn required<T>(pointer: Option<T>) -> Result<T> {
    pointer.ok_or(NULL)
}

/// Stores a result.
pub(crate) fn put<T>(out: Option<&mut T>, value: T) -> Result {
    required(out).map(|out| *out = value)
}

/// Hands out bytes that live in the caller's own memory.
pub(crate) fn put_bytes(start: Option<&mut *const u8>, size: Option<&mut usize>, bytes: &[u8]) -> Result {
    put(start, bytes.as_ptr())?;
    put(size, bytes.len())
}
