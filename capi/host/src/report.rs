//! Reports, whose parts are made when C first asks for them.

use std::ffi::{CString, c_char};
use std::io::{self, Write};
use std::ptr;
use std::sync::OnceLock;

use geodp_host::{Level, Report, TableColumn};

use crate::call::{c_lines, c_text, invalid, lend_bytes, object, optional_text, required};
use crate::error::geodp_host_error;

/// What a call found. A function that is given NULL, or asked for a part that the report lacks, returns NULL or 0.
pub struct geodp_host_report {
    report: Report,
    json: OnceLock<Option<CString>>,
    text: OnceLock<Option<CString>>,
    summary: OnceLock<CString>,
    notes: CString,
    warnings: CString,
    failure: Option<CString>,
    columns: OnceLock<Vec<Column>>,
    table_names: OnceLock<Vec<CString>>,
}

struct Column {
    heading: CString,
    numbers: Option<Vec<f64>>,
    /// Each row's label, as a pointer into `_distinct`.
    labels: Option<Vec<*const c_char>>,
    _distinct: Vec<CString>,
}

impl Column {
    fn new((heading, cells): (String, TableColumn)) -> Self {
        let mut column =
            Self { heading: c_text(heading), numbers: None, labels: None, _distinct: Vec::new() };
        match cells {
            TableColumn::Numbers(numbers) => column.numbers = Some(numbers),
            TableColumn::Labels { distinct, places } => {
                column._distinct = distinct.into_iter().map(c_text).collect();
                column.labels =
                    Some(places.iter().map(|&place| column._distinct[place as usize].as_ptr()).collect());
            }
            _ => {}
        }
        column
    }
}

impl geodp_host_report {
    pub(crate) fn new(report: Report) -> Self {
        let lines = |is_warning: bool| {
            let remarks =
                report.remarks().iter().filter(|remark| (remark.level == Level::Warning) == is_warning);
            c_lines(remarks.map(|remark| remark.text.as_str()))
        };
        Self {
            notes: lines(false),
            warnings: lines(true),
            failure: report.failure().map(|error| c_text(error.to_string())),
            report,
            json: OnceLock::new(),
            text: OnceLock::new(),
            summary: OnceLock::new(),
            columns: OnceLock::new(),
            table_names: OnceLock::new(),
        }
    }

    fn written(&self, write: fn(&Report, &mut dyn Write) -> io::Result<()>) -> Option<CString> {
        let mut text = Vec::new();
        write(&self.report, &mut text).ok().map(|()| c_text(text))
    }
}

fn lend<'r>(
    report: Option<&'r geodp_host_report>,
    part: impl FnOnce(&'r geodp_host_report) -> Option<&'r CString>,
) -> *const c_char {
    report.and_then(part).map_or(ptr::null(), |text| text.as_ptr())
}

fn columns(report: Option<&geodp_host_report>) -> &[Column] {
    report.map_or(&[], |report| {
        report.columns.get_or_init(|| report.report.columns().into_iter().map(Column::new).collect())
    })
}

/// What the command prints with `--json`.
#[unsafe(no_mangle)]
pub extern "C" fn geodp_host_report_json(report: Option<&geodp_host_report>) -> *const c_char {
    lend(report, |report| report.json.get_or_init(|| report.written(Report::write_json)).as_ref())
}

/// The same without the fields that have an entry for each query or block.
#[unsafe(no_mangle)]
pub extern "C" fn geodp_host_report_summary(report: Option<&geodp_host_report>) -> *const c_char {
    lend(report, |report| Some(report.summary.get_or_init(|| c_text(report.report.summary_json()))))
}

/// What the command prints otherwise: answers as CSV, and anything else for people to read.
#[unsafe(no_mangle)]
pub extern "C" fn geodp_host_report_text(report: Option<&geodp_host_report>) -> *const c_char {
    lend(report, |report| report.text.get_or_init(|| report.written(Report::write_text)).as_ref())
}

/// The guarantee in words, and other notes, a line for each.
#[unsafe(no_mangle)]
pub extern "C" fn geodp_host_report_notes(report: Option<&geodp_host_report>) -> *const c_char {
    lend(report, |report| Some(&report.notes))
}

/// Reasons why the results may not be what you wanted, a line for each; "" if there are none.
#[unsafe(no_mangle)]
pub extern "C" fn geodp_host_report_warnings(report: Option<&geodp_host_report>) -> *const c_char {
    lend(report, |report| Some(&report.warnings))
}

/// What went wrong after the budget was spent, or NULL: a projection broke down or was cancelled, or a file could not be
/// written. The report still has the unbiased answers or the measurement, since making them again would spend more. A whole
/// fit that is cancelled in its search leaves the data set that it had.
#[unsafe(no_mangle)]
pub extern "C" fn geodp_host_report_failure(report: Option<&geodp_host_report>) -> *const c_char {
    lend(report, |report| report.failure.as_ref())
}

/// The measurement, the prepared plan, or the tally or server's sum unless `-o` took it.
#[unsafe(no_mangle)]
pub extern "C" fn geodp_host_report_bytes(
    report: Option<&geodp_host_report>,
    size: Option<&mut usize>,
) -> *const u8 {
    lend_bytes(report.map(|report| report.report.saved()), size)
}

/// The bytes of one of several results, by name: the shares "a" and "b", the keys "key" and "pub", or a server's "list".
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_host_report_part(
    report: Option<&geodp_host_report>,
    name: *const c_char,
    size: Option<&mut usize>,
) -> *const u8 {
    let name = optional_text(name, "name").ok().flatten();
    lend_bytes(report.zip(name).and_then(|(report, name)| report.report.part(name)), size)
}

/// Answers are also a table, with the columns of the CSV. This is its number of rows: one for each query or record.
#[unsafe(no_mangle)]
pub extern "C" fn geodp_host_report_rows(report: Option<&geodp_host_report>) -> usize {
    let rows =
        |column: &Column| column.numbers.as_ref().map(Vec::len).or(column.labels.as_ref().map(Vec::len));
    columns(report).iter().find_map(rows).unwrap_or(0)
}

/// The heading of a column, counted from 0; NULL past the last.
#[unsafe(no_mangle)]
pub extern "C" fn geodp_host_report_heading(
    report: Option<&geodp_host_report>,
    column: usize,
) -> *const c_char {
    columns(report).get(column).map_or(ptr::null(), |column| column.heading.as_ptr())
}

/// A column's numbers, with NaN for a blank; NULL if it holds labels.
#[unsafe(no_mangle)]
pub extern "C" fn geodp_host_report_numbers(report: Option<&geodp_host_report>, column: usize) -> *const f64 {
    columns(report).get(column).and_then(|column| column.numbers.as_ref()).map_or(ptr::null(), Vec::as_ptr)
}

/// A column's labels, where equal ones are the same pointer; NULL if it holds numbers.
#[unsafe(no_mangle)]
pub extern "C" fn geodp_host_report_labels(
    report: Option<&geodp_host_report>,
    column: usize,
) -> *const *const c_char {
    columns(report).get(column).and_then(|column| column.labels.as_ref()).map_or(ptr::null(), Vec::as_ptr)
}

/// Answers also come table by table, with means and quantiles apart, as `--output-dir` files them. This is the name of
/// one, counted from 0; NULL past the last.
#[unsafe(no_mangle)]
pub extern "C" fn geodp_host_report_table_name(
    report: Option<&geodp_host_report>,
    table: usize,
) -> *const c_char {
    lend(report, |report| {
        report
            .table_names
            .get_or_init(|| report.report.table_names().into_iter().map(c_text).collect())
            .get(table)
    })
}

/// That table, as a report of its own whose text and columns are the file's. It may outlive `report`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_host_report_new_table(
    report: Option<&geodp_host_report>,
    table: usize,
    error: Option<&mut Option<Box<geodp_host_error>>>,
) -> Option<Box<geodp_host_report>> {
    object(error, || {
        let found = required(report, "report")?.report.table(table);
        found
            .map(geodp_host_report::new)
            .ok_or_else(|| invalid("the report has no such table; they count from 0"))
    })
}

/// The records that `--synthetic` asked for, as a report of its own whose text and columns are the file's. They are faithful
/// only on the queries that were measured. It may outlive `report`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_host_report_new_synthetic(
    report: Option<&geodp_host_report>,
    error: Option<&mut Option<Box<geodp_host_error>>>,
) -> Option<Box<geodp_host_report>> {
    object(error, || {
        let found = required(report, "report")?.report.synthetic();
        found.map(geodp_host_report::new).ok_or_else(|| {
            invalid("the report has no records; pass --projection whole --synthetic, and see its failure")
        })
    })
}

/// Ends a report.
#[unsafe(no_mangle)]
pub extern "C" fn geodp_host_report_free(report: Option<Box<geodp_host_report>>) {
    drop(report);
}
