//! `discrepancy`: brackets hereditary discrepancy, and colours the columns.

use std::path::Path;

use crate::{Format, read_matrix};
use geodp::DiscrepancyOptions;

use super::Context;
use crate::options as args;
use crate::release::source::{Queries, with_size};
use crate::report::json::object;
use crate::report::words::{listed, number, table};
use crate::stop::{Result, wrong};

pub fn discrepancy(cx: &Context, args: &args::Discrepancy) -> Result<()> {
    let queries = Queries::read(cx, &args.workload, &args.extras, &[], &args.reading)?;
    let (workload, format) = (queries.workload.view(), args.reading.format());
    let columns =
        args.columns.as_ref().map(|path| read_columns(path, &format, workload.cells())).transpose()?;
    let mut options = DiscrepancyOptions::default();
    (options.columns, options.exact) = (columns.as_deref(), args.exact);
    let size = geodp::discrepancy_size(workload, &options, cx.backend())
        .map_err(|error| with_size(error, workload))?;
    let (mut colouring, mut in_witness) =
        (vec![0; workload.cells() as usize], vec![0; workload.cells() as usize]);
    let found = cx.run("bounding the discrepancy", |engine| {
        engine.run(size, |work| geodp::discrepancy(workload, &options, &mut colouring, &mut in_witness, work))
    })?;

    let witness: Vec<usize> = (0..in_witness.len()).filter(|&column| in_witness[column] != 0).collect();
    let mut object = object! {
        "lower": found.lower,
        "upper": found.upper,
        "l2_lower": found.l2_lower,
        "l2_upper": found.l2_upper,
        "witness": witness,
        "colouring": colouring,
        "colouring_discrepancy": found.colouring_discrepancy,
    };
    object.extend(found.exact.map(|exact| ("exact".to_owned(), exact.into())));
    cx.print(&object, || {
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
        table(&rows)
    })
}

fn read_columns(path: &Path, format: &Format, cells: f64) -> Result<Vec<u32>> {
    let column = |&entry: &f64| match entry.fract() == 0.0 && (0.0..cells).contains(&entry) {
        true => Ok(entry as u32),
        false => Err(wrong(
            format!("there is no column {entry}"),
            format!("list whole numbers from 0 to {}", cells - 1.0),
        )
        .in_file(path)),
    };
    read_matrix(path, format)?.entries.iter().map(column).collect()
}
