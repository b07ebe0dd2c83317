//! Refuses a publication that is too large to release, before any planning, and names the table.

use geodp::MAX_ANSWERS;

use super::Draft;
use crate::error::{Error, ErrorKind, Result};
use crate::limits;
use crate::workload::Labels;

fn too_large(cause: String) -> Error {
    Error::new(ErrorKind::TooLarge, cause)
        .with_fix("split it by fewer columns, or give them coarser bins in the domain")
}

pub(super) fn check_cells(cells: f64) -> Result<()> {
    if cells <= limits::TABLE_CELLS as f64 {
        return Ok(());
    }
    let shown = if cells < 1e15 { format!("{cells}") } else { format!("{cells:.1e}") };
    Err(too_large(format!("its columns make {shown} cells, and the limit is {}", limits::TABLE_CELLS)))
}

pub(super) fn check_answers(labels: &Labels, drafts: &[Draft]) -> Result<()> {
    if labels.queries() <= MAX_ANSWERS as u64 {
        return Ok(());
    }
    let term = largest_table(labels);
    let cause = format!(
        "it has {} of the publication's {} answers, and the limit is {MAX_ANSWERS}",
        labels.term_queries(term),
        labels.queries()
    );
    let name = Some(drafts[term].table.name.clone()).filter(|name| !name.is_empty());
    Err(too_large(cause).in_table(&name.unwrap_or_else(|| labels.term_name(term))))
}

/// The term with the most answers.
pub(crate) fn largest_table(labels: &Labels) -> usize {
    (0..labels.terms().len()).rev().max_by_key(|&term| labels.term_queries(term)).unwrap_or(0)
}
