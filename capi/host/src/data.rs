//! Private data.

use std::ffi::{CString, c_char, c_void};
use std::path::Path;
use std::sync::OnceLock;

use geodp_host::{Dataset, Heading, People, Result};

use crate::arrow::Stream;
use crate::call::{array, c_lines, invalid, json, object, put_array, required, status, text, texts};
use crate::error::geodp_host_error;
use crate::options::{geodp_host_options, options_of};
use crate::plan::geodp_host_plan;

/// The private data for one plan. Any number of threads may add records at once, and each person's limit holds across them.
/// Once adding records, counts or a file has failed, the data is incomplete, and every later call gives that same error.
pub struct geodp_host_data {
    data: Dataset,
    warnings: OnceLock<CString>,
}

pub(crate) fn data_of(data: Option<&geodp_host_data>) -> Result<&Dataset> {
    Ok(&required(data, "data")?.data)
}

/// An argument that is refused leaves the data as incomplete as a record that is.
pub(crate) fn adding<T>(
    data: Option<&geodp_host_data>,
    add: impl FnOnce(&Dataset) -> Result<T>,
) -> Result<T> {
    let data = data_of(data)?;
    data.adding(|| add(data))
}

/// No data yet. The options say who is protected and how records are read: `--contributions`, `--id-column`,
/// `--on-invalid`, and those for files.
#[unsafe(no_mangle)]
pub extern "C" fn geodp_host_data_new(
    plan: Option<&geodp_host_plan>,
    options: Option<&geodp_host_options>,
    error: Option<&mut Option<Box<geodp_host_error>>>,
) -> Option<Box<geodp_host_data>> {
    object(error, || {
        let data = Dataset::new(&required(plan, "plan")?.0, options_of(options)?)?;
        Ok(geodp_host_data { data, warnings: OnceLock::new() })
    })
}

/// Adds the records in a file, as `--records` does.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_host_data_add_file(
    data: Option<&geodp_host_data>,
    path: *const c_char,
    error: Option<&mut Option<Box<geodp_host_error>>>,
) -> i32 {
    status(error, || adding(data, |data| data.add_records_file(Path::new(text(path, "path")?))))
}

/// Adds the records in a `struct ArrowArrayStream`, and releases the stream whatever the outcome.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_host_data_add_arrow(
    data: Option<&geodp_host_data>,
    stream: *mut c_void,
    error: Option<&mut Option<Box<geodp_host_error>>>,
) -> i32 {
    let stream = Stream::take(stream);
    status(error, || adding(data, |data| data.add_frame(&mut stream?)))
}

/// Takes counts in place of records: an array of this shape, with its last dimension varying fastest.
/// With NULL `headings` there is one for each cell, in order. Otherwise JSON says which bins they are for, with any number
/// of labellings for each dimension: [{"dimension": 0, "name": "sex", "labels": ["M", "F", null]}].
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_host_data_set_counts(
    data: Option<&geodp_host_data>,
    counts: *const u64,
    shape: *const usize,
    dimensions: usize,
    headings: *const c_char,
    error: Option<&mut Option<Box<geodp_host_error>>>,
) -> i32 {
    let set = |data: &Dataset| {
        let shape = array(shape, dimensions, "shape")?;
        let counts =
            array(counts, shape.iter().fold(1, |all: usize, &size| all.saturating_mul(size)), "counts")?;
        data.set_counts(counts.to_vec(), shape, &json::<Vec<Heading>>(headings, "headings")?)
    };
    status(error, || adding(data, set))
}

/// Takes the counts in a file, as `--counts` does.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_host_data_set_counts_file(
    data: Option<&geodp_host_data>,
    path: *const c_char,
    error: Option<&mut Option<Box<geodp_host_error>>>,
) -> i32 {
    status(error, || adding(data, |data| data.set_counts_file(Path::new(text(path, "path")?))))
}

/// Adds a saved tally, which has its own limit on contributions. No records can be added after it.
/// `people` is "overlapping" if it may share some with the data so far: the limits then add. It is "disjoint" if you
/// declare that it shares none, and "shards" if both are parts of one data set that was limited as a whole.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_host_data_add_tally(
    data: Option<&geodp_host_data>,
    bytes: *const c_void,
    size: usize,
    people: *const c_char,
    error: Option<&mut Option<Box<geodp_host_error>>>,
) -> i32 {
    status(error, || data_of(data)?.add_tally(array(bytes.cast(), size, "bytes")?, people_named(people)?))
}

/// The same for a tally in a file, as `--tally` does. A file that was added before is refused.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_host_data_add_tally_file(
    data: Option<&geodp_host_data>,
    path: *const c_char,
    people: *const c_char,
    error: Option<&mut Option<Box<geodp_host_error>>>,
) -> i32 {
    status(error, || {
        adding(data, |data| data.add_tally_file(Path::new(text(path, "path")?), people_named(people)?))
    })
}

unsafe fn people_named(name: *const c_char) -> Result<People> {
    match text(name, "people")? {
        "overlapping" => Ok(People::Overlapping),
        "disjoint" => Ok(People::Disjoint),
        "shards" => Ok(People::Shards),
        _ => Err(invalid(r#"people is unknown; use "overlapping", "disjoint" or "shards""#)),
    }
}

/// What reading the counts gave cause to warn of, a line for each; "" if nothing. Reports on the data repeat it.
#[unsafe(no_mangle)]
pub extern "C" fn geodp_host_data_warnings(data: Option<&geodp_host_data>) -> *const c_char {
    // Counts are set once, so the text does not change after there is some.
    let found = data.map(|data| (data, data.data.remarks())).filter(|(_, remarks)| !remarks.is_empty());
    let lines = found.map(|(data, remarks)| {
        data.warnings.get_or_init(|| c_lines(remarks.iter().map(|remark| remark.text.as_str()))).as_c_str()
    });
    lines.unwrap_or(c"").as_ptr()
}

/// Sets `used[i]` to 1 if records need the column `names[i]`, and else to 0, so that you need not fetch the others.
/// It is 2 for a column with bins of time, whose moments should be passed as moments, and not as a local clock shows them.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_host_data_uses(
    data: Option<&geodp_host_data>,
    names: *const *const c_char,
    count: usize,
    used: *mut u8,
    error: Option<&mut Option<Box<geodp_host_error>>>,
) -> i32 {
    status(error, || put_array(used, &data_of(data)?.uses(&texts(names, count, "names")?)?, "used"))
}

/// For counting on several machines: writes a number for each of the stream's `rows`, which is the same for all of one
/// person's records. Send equal numbers to one machine, and merge the machines' tallies as "shards". A row whose number is 0
/// names nobody: drop it. The numbers are private data. Nothing is added, and the stream is released.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_host_data_route_arrow(
    data: Option<&geodp_host_data>,
    stream: *mut c_void,
    routes: *mut u64,
    rows: usize,
    error: Option<&mut Option<Box<geodp_host_error>>>,
) -> i32 {
    let stream = Stream::take(stream);
    status(error, || match data_of(data)?.route_frame(&mut stream?)? {
        found if found.len() == rows => put_array(routes, &found, "routes"),
        _ => Err(invalid("the stream has another number of rows; give room for one route for each")),
    })
}

/// Ends data, and wipes its counts once its rows have ended too.
#[unsafe(no_mangle)]
pub extern "C" fn geodp_host_data_free(data: Option<Box<geodp_host_data>>) {
    drop(data);
}
