//! Records, value by value.

use std::ffi::{CStr, c_char, c_void};
use std::ops::Range;

use geodp_host::{Rows, Value};

use crate::call::{array, object, required, status, texts};
use crate::data::{adding, geodp_host_data};
use crate::error::geodp_host_error;

/// Adds records one at a time: give a value for each column in turn, then call `geodp_host_rows_add`.
/// Each thread needs its own. A value falls in the bin that its text in a file would.
pub struct geodp_host_rows {
    rows: Rows,
    values: Vec<Pending>,
    /// The row's text and bytes, end to end.
    bytes: Vec<u8>,
}

enum Pending {
    Plain(Value<'static>),
    Text(Range<usize>),
    Bytes(Range<usize>),
}

impl geodp_host_rows {
    fn keep(&mut self, bytes: &[u8]) -> Range<usize> {
        self.bytes.extend_from_slice(bytes);
        self.bytes.len() - bytes.len()..self.bytes.len()
    }
}

fn push(rows: Option<&mut geodp_host_rows>, value: impl FnOnce(&mut geodp_host_rows) -> Pending) {
    if let Some(rows) = rows {
        let value = value(rows);
        rows.values.push(value);
    }
}

unsafe fn push_sized(
    rows: Option<&mut geodp_host_rows>,
    start: *const u8,
    size: usize,
    kind: fn(Range<usize>) -> Pending,
) {
    let bytes = array(start, size, "a value");
    push(rows, |rows| bytes.map_or(Pending::Plain(Value::Unreadable), |bytes| kind(rows.keep(bytes))));
}

/// For records that have these columns, as a file's header would name them. Those that are not used are ignored.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_host_rows_new(
    data: Option<&geodp_host_data>,
    names: *const *const c_char,
    count: usize,
    error: Option<&mut Option<Box<geodp_host_error>>>,
) -> Option<Box<geodp_host_rows>> {
    object(error, || {
        let rows = adding(data, |data| data.rows(&texts(names, count, "names")?))?;
        Ok(geodp_host_rows { rows, values: Vec::new(), bytes: Vec::new() })
    })
}

/// The next value is text; NULL and "" are blanks.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_host_rows_text(rows: Option<&mut geodp_host_rows>, text: *const c_char) {
    // SAFETY: not null, and the caller vouches for the zero byte.
    let text = if text.is_null() { c"" } else { unsafe { CStr::from_ptr(text) } };
    push(rows, |rows| Pending::Text(rows.keep(text.to_bytes())));
}

/// The next value is this many bytes of text, which need no zero byte after them.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_host_rows_text_of_size(
    rows: Option<&mut geodp_host_rows>,
    text: *const c_char,
    size: usize,
) {
    push_sized(rows, text.cast(), size, Pending::Text);
}

/// The next value is a whole number.
#[unsafe(no_mangle)]
pub extern "C" fn geodp_host_rows_integer(rows: Option<&mut geodp_host_rows>, value: i64) {
    push(rows, |_| Pending::Plain(value.into()));
}

/// The next value is a double. NaN is invalid, and not blank.
#[unsafe(no_mangle)]
pub extern "C" fn geodp_host_rows_double(rows: Option<&mut geodp_host_rows>, value: f64) {
    push(rows, |_| Pending::Plain(value.into()));
}

/// The next value was a float, so that 0.7f is 0.7, and not a little less.
#[unsafe(no_mangle)]
pub extern "C" fn geodp_host_rows_float(rows: Option<&mut geodp_host_rows>, value: f64) {
    push(rows, |_| Pending::Plain(Value::Single(value as f32)));
}

/// The next value is a binary id, such as a UUID or a hash. It is compared exactly.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_host_rows_bytes(
    rows: Option<&mut geodp_host_rows>,
    bytes: *const c_void,
    size: usize,
) {
    push_sized(rows, bytes.cast(), size, Pending::Bytes);
}

/// Adds the record, and starts the next.
#[unsafe(no_mangle)]
pub extern "C" fn geodp_host_rows_add(
    mut rows: Option<&mut geodp_host_rows>,
    error: Option<&mut Option<Box<geodp_host_error>>>,
) -> i32 {
    let outcome = status(error, || {
        let geodp_host_rows { rows, values, bytes } = required(rows.as_deref_mut(), "rows")?;
        let value = |pending: &Pending| match pending {
            Pending::Plain(value) => *value,
            Pending::Text(span) => Value::Text(&bytes[span.clone()]),
            Pending::Bytes(span) => Value::Bytes(&bytes[span.clone()]),
        };
        rows.add(&values.iter().map(value).collect::<Vec<_>>())
    });
    if let Some(rows) = rows {
        rows.values.clear();
        rows.bytes.clear();
    }
    outcome
}

/// Ends rows. The records that they added stay in the data.
#[unsafe(no_mangle)]
pub extern "C" fn geodp_host_rows_free(rows: Option<Box<geodp_host_rows>>) {
    drop(rows);
}
