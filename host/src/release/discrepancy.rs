//! `discrepancy`: brackets hereditary discrepancy, and colours the columns.

use std::path::Path;

use geodp::DiscrepancyOptions;

use super::planning::{Queries, with_size};
use crate::error::{Result, wrong};
use crate::options::Options;
use crate::report::json::object;
use crate::report::words::{listed, number, table};
use crate::report::{Body, Report};

/// Brackets a workload's hereditary discrepancy, and colours its columns.
pub fn discrepancy(workload: &str, options: &Options) -> Result<Report> {
    let queries = Queries::read(workload, options)?;
    let workload = queries.workload.view();
    let columns =
        options.columns.as_ref().map(|path| read_columns(path, workload.cells(), options)).transpose()?;
    let mut colouring_options = DiscrepancyOptions::default();
    colouring_options.columns = columns.as_deref();
    colouring_options.exact = options.exact;
    let size = geodp::discrepancy_size(workload, &colouring_options, options.backend())
        .map_err(|error| with_size(error, workload))?;
    let mut colouring = vec![0; workload.cells() as usize];
    let mut in_witness = vec![0; workload.cells() as usize];
    let found = options.run("bounding the discrepancy", |engine| {
        engine.run(size, |work| {
            geodp::discrepancy(workload, &colouring_options, &mut colouring, &mut in_witness, work)
        })
    })?;

    let witness: Vec<usize> = (0..in_witness.len()).filter(|&column| in_witness[column] != 0).collect();
    let mut fields = object! {
        "lower": found.lower,
        "upper": found.upper,
        "l2_lower": found.l2_lower,
        "l2_upper": found.l2_upper,
        "witness": witness,
        "colouring": colouring,
        "colouring_discrepancy": found.colouring_discrepancy,
    };
    fields.extend(found.exact.map(|exact| ("exact".to_owned(), exact.into())));
    let between = |lower, upper| format!("from {} to {}", number(lower), number(upper));
    let sign = |colour: &i8| ['-', '0', '+'][(colour.signum() + 1) as usize];
    let mut rows = vec![["hereditary discrepancy".to_owned(), between(found.lower, found.upper)]];
    rows.extend(found.exact.map(|exact| ["exact".to_owned(), number(exact)]));
    rows.extend([
        ["in l2".to_owned(), between(found.l2_lower, found.l2_upper)],
        ["witness columns".to_owned(), listed(&witness)],
        ["colouring's discrepancy".to_owned(), number(found.colouring_discrepancy)],
        ["colouring".to_owned(), colouring.iter().map(sign).collect()],
    ]);
    Ok(Report { remarks: queries.origin.remarks.clone(), ..Report::new(fields, Body::Text(table(&rows))) })
}

fn read_columns(path: &Path, cells: f64, options: &Options) -> Result<Vec<u32>> {
    let column = |&entry: &f64| match entry.fract() == 0.0 && (0.0..cells).contains(&entry) {
        true => Ok(entry as u32),
        false => Err(wrong(
            format!("there is no column {entry}"),
            format!("list whole numbers from 0 to {}", cells - 1.0),
        )
        .in_file(path)),
    };
    options.read_matrix(path, &mut Vec::new())?.entries.iter().map(column).collect()
}
