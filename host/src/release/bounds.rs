//! `bounds`: what no mechanism can beat, beside what `auto` achieves.

use geodp::{BoundsOptions, PlanOptions, Witness};

use super::planning::{Queries, with_size};
use crate::error::{Result, wrong};
use crate::options::Options;
use crate::report::json::{Object, object};
use crate::report::words::{listed, number, table};
use crate::report::{Body, Report};

/// A larger projection is left out of the JSON; it is onto the span of the columns.
const MOST_BASIS_ENTRIES: usize = 1_000_000;

/// The error that no mechanism can beat on a workload, beside what the best method here achieves.
pub fn bounds(workload: &str, options: &Options) -> Result<Report> {
    let loss = options.loss()?;
    if options.steps.is_some() {
        let fix = "`geodp plan --steps T` gives a stream's error beside that of fresh noise at each step";
        return Err(wrong("the bounds are for one release, and not for a stream", fix));
    }
    let queries = Queries::read(workload, options)?;
    let workload = queries.workload.view();
    let mut bounding = BoundsOptions::default();
    bounding.max_records = options.max_records;
    bounding.neighbours = options.neighbours();
    bounding.contributions = options.stated_limit()?;
    let sizes = geodp::bounds_sizes(workload, &bounding, options.backend())
        .map_err(|error| with_size(error, workload))?;
    let mut columns = vec![0; sizes.columns];
    let found = options.run("searching for witnesses", |engine| {
        engine.run(sizes.workspace, |work| geodp::bounds(workload, loss, &bounding, &mut columns, work))
    })?;

    let mut planning = PlanOptions::DEFAULT;
    planning.neighbours = options.neighbours();
    planning.max_records = options.max_records;
    let plan = queries.plan_at(loss, planning, options)?;
    let method = plan.whole()?.view().method().name();
    let achieved = plan.whole()?.accuracy(loss, options.neighbours(), bounding.contributions)?.total_variance;

    let describe = |witness: &Witness| -> Result<Object> {
        let mut fields = object! { "value": witness.value, "columns": witness.columns };
        let entries = witness.columns.len().saturating_mul(workload.queries());
        if entries > 0 && entries <= MOST_BASIS_ENTRIES {
            let mut basis = vec![0.0; entries];
            options.run("projecting", |engine| {
                let size = geodp::witness_basis_size(witness.columns.len());
                engine.run(size, |work| geodp::witness_basis(workload, witness.columns, &mut basis, work))
            })?;
            fields.extend(object! { "projection": basis.chunks(workload.queries()).collect::<Vec<_>>() });
        }
        Ok(fields)
    };
    let fields = object! {
        "spectral": describe(&found.spectral)?,
        "determinant": describe(&found.determinant)?,
        "volume": describe(&found.volume)?,
        "exhaustive": found.exhaustive,
        "any_mechanism": found.any_mechanism.as_ref().map(|witness| witness.value),
        "any_mechanism_columns": found.any_mechanism.as_ref().map(|witness| witness.columns),
        "unbiased": found.unbiased,
        "method": method,
        "total_variance": achieved,
    };
    Ok(Report {
        remarks: queries.origin.remarks.clone(),
        ..Report::new(fields, Body::Text(to_text(&found, method, achieved)))
    })
}

fn to_text(found: &geodp::Bounds, method: &str, achieved: f64) -> String {
    let at_least = |bound: Option<f64>| {
        bound.map_or("no bound is known here".to_owned(), |bound| format!("at least {}", number(bound)))
    };
    let proved = table(&[
        ["  any mechanism".to_owned(), at_least(found.any_mechanism.as_ref().map(|witness| witness.value))],
        ["  any unbiased one".to_owned(), at_least(found.unbiased)],
        [format!("  auto ({method})"), number(achieved)],
    ]);
    let witnesses =
        [("spectral", &found.spectral), ("determinant", &found.determinant), ("volume", &found.volume)];
    let rows = witnesses.map(|(name, witness)| {
        [format!("  {name}"), number(witness.value), format!("columns {}", listed(witness.columns))]
    });
    format!("Total squared error\n{proved}\nBounds that hold only up to constant factors\n{}", table(&rows))
}
