//! Options, with the inputs that are in memory.

use std::ffi::{c_char, c_void};
use std::sync::Arc;

use geodp_host::{Listener, Matrix, Options, Result, Step};

use crate::call::{array, c_text, invalid, json, object, optional_text, required, status, text};
use crate::error::geodp_host_error;

/// The budget and every other choice. Each call reads the options that its command takes.
pub struct geodp_host_options(Options);

/// Is told what is being worked on, and the part of it that is done, or -1. It returns 0 to go on, and anything else to
/// cancel. It runs on the thread that made the call, and must neither throw nor call the library.
/// While records are read the fraction depends on private data, so keep it out of logs.
pub type geodp_host_progress_fn =
    Option<unsafe extern "C" fn(context: *mut c_void, stage: *const c_char, fraction: f64) -> i32>;

/// `words` are options of the command, quoted as for a shell, such as "--epsilon 1 --id-column 'user id'". There is no
/// default budget. `domain` is the text of a domain file, or NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_host_options_new(
    words: *const c_char,
    domain: *const c_char,
    error: Option<&mut Option<Box<geodp_host_error>>>,
) -> Option<Box<geodp_host_options>> {
    object(error, || {
        let mut options = Options::new(text(words, "words")?)?;
        optional_text(domain, "domain")?.inspect(|domain| options.set_domain(domain));
        Ok(geodp_host_options(options))
    })
}

#[derive(Default, serde::Deserialize)]
#[serde(deny_unknown_fields)]
struct MatrixLabels {
    rows: Option<Vec<String>>,
    columns: Option<Vec<String>>,
}

/// Lets a matrix in memory stand in for a file, such as "queries.npy", in a workload, `--weights` or `--columns`.
/// Its entries come row after row. `labels` is NULL, or JSON with either of two lists: {"rows": [...], "columns": [...]}.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_host_options_set_matrix(
    options: Option<&mut geodp_host_options>,
    name: *const c_char,
    entries: *const f64,
    rows: usize,
    columns: usize,
    labels: *const c_char,
    error: Option<&mut Option<Box<geodp_host_error>>>,
) -> i32 {
    status(error, || {
        let entries = array(entries, rows.saturating_mul(columns), "entries")?;
        let mut matrix = Matrix::new(rows, columns, entries.to_vec())?;
        let labels: MatrixLabels = json(labels, "labels")?;
        let fits =
            |labels: &Option<Vec<String>>, count| labels.as_ref().is_none_or(|labels| labels.len() == count);
        if !(fits(&labels.rows, rows) && fits(&labels.columns, columns)) {
            return Err(invalid(
                "the labels do not fit the matrix; give one for each row, or for each column",
            ));
        }
        matrix.row_labels = labels.rows;
        matrix.column_labels = labels.columns;
        required(options, "options")?.0.set_matrix(text(name, "name")?, matrix);
        Ok(())
    })
}

/// Lets a copy of these bytes stand in for the file `name` in `--key`, `--seal-to` or `--only`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_host_options_set_file(
    options: Option<&mut geodp_host_options>,
    name: *const c_char,
    bytes: *const c_void,
    size: usize,
    error: Option<&mut Option<Box<geodp_host_error>>>,
) -> i32 {
    status(error, || {
        required(options, "options")?.0.set_file(text(name, "name")?, array(bytes.cast(), size, "bytes")?);
        Ok(())
    })
}

struct Progress {
    callback: geodp_host_progress_fn,
    context: *mut c_void,
}

// SAFETY: the context is only handed back to the caller's function, on a thread that the caller chose.
unsafe impl Send for Progress {}
// SAFETY: as for `Send`.
unsafe impl Sync for Progress {}

impl Listener for Progress {
    fn step(&self, step: Step) -> bool {
        let fraction = step.fraction.unwrap_or(-1.0);
        // SAFETY: the caller vouches for the function and its context, and the text outlives the call.
        self.callback
            .is_none_or(|tell| unsafe { tell(self.context, c_text(step.stage).as_ptr(), fraction) } == 0)
    }
}

/// Reports the progress of calls with these options, and of adding to data that is made with them from now on.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_host_options_set_progress(
    options: Option<&mut geodp_host_options>,
    callback: geodp_host_progress_fn,
    context: *mut c_void,
    error: Option<&mut Option<Box<geodp_host_error>>>,
) -> i32 {
    status(error, || {
        required(options, "options")?.0.set_listener(Arc::new(Progress { callback, context }));
        Ok(())
    })
}

/// Ends options.
#[unsafe(no_mangle)]
pub extern "C" fn geodp_host_options_free(options: Option<Box<geodp_host_options>>) {
    drop(options);
}

pub(crate) fn options_of(options: Option<&geodp_host_options>) -> Result<&Options> {
    Ok(&required(options, "options")?.0)
}
