//! Files as the system sees them: saved inputs, outputs, and which names are one file.

mod distinct;
mod hashed;
mod output;
mod saved;
mod state;
mod stream_name;

use std::path::Path;

pub use distinct::{Distinct, Place};
pub use hashed::Hashed;
pub use output::{Content, Files, Output, create_new, is_stream};
pub use saved::{LEDGER_MAGIC, is_measurement, is_prepared, is_saved, is_state, read_saved};
pub use state::StateFile;
pub use stream_name::StreamName;

/// The name under which the system knows an input.
fn or_stdin(path: &Path) -> &Path {
    if path == Path::new("-") { Path::new("/dev/stdin") } else { path }
}
