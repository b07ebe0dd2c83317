//! `bounds`: what no mechanism can beat, beside what `auto` achieves.

use geodp::{BoundsOptions, Contributions, PlanOptions, Witness};

use super::Context;
use crate::options as args;
use crate::release::source::{Queries, with_size};
use crate::report::json::{Object, object};
use crate::report::words::{listed, number, table};
use crate::stop::Result;

/// A larger projection is left out of the JSON; it is onto the span of the columns.
const MOST_BASIS_ENTRIES: usize = 1_000_000;

pub fn bounds(cx: &Context, args: &args::Bounds) -> Result<()> {
    let (loss, neighbours) = (args.budget.loss()?, args.budget.neighbours);
    let contributions = Contributions::assumed(args.contributions)?;
    let queries = Queries::read(cx, &args.workload, &args.extras, &[], &args.reading)?;
    let workload = queries.workload.view();
    let mut options = BoundsOptions::default();
    (options.max_records, options.neighbours, options.contributions) =
        (args.max_records, neighbours, contributions);
    let sizes =
        geodp::bounds_sizes(workload, &options, cx.backend()).map_err(|error| with_size(error, workload))?;
    let mut columns = vec![0; sizes.columns];
    let found = cx.run("searching for witnesses", |engine| {
        engine.run(sizes.workspace, |work| geodp::bounds(workload, loss, &options, &mut columns, work))
    })?;

    let mut planning = PlanOptions::DEFAULT;
    (planning.neighbours, planning.max_records) = (neighbours, args.max_records);
    let plan = queries.plan(cx, loss, planning)?;
    let (method, achieved) =
        (plan.view().method().name(), plan.accuracy(loss, neighbours, contributions)?.total_variance);

    let describe = |witness: &Witness| -> Result<Object> {
        let mut fields = object! { "value": witness.value, "columns": witness.columns };
        let entries = witness.columns.len().saturating_mul(workload.queries());
        if cx.json && entries > 0 && entries <= MOST_BASIS_ENTRIES {
            let mut basis = vec![0.0; entries];
            cx.run("projecting", |engine| {
                let size = geodp::witness_basis_size(witness.columns.len());
                engine.run(size, |work| geodp::witness_basis(workload, witness.columns, &mut basis, work))
            })?;
            fields.extend(object! { "projection": basis.chunks(workload.queries()).collect::<Vec<_>>() });
        }
        Ok(fields)
    };
    let object = object! {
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
    cx.print(&object, || {
        let at_least = |bound: Option<f64>| {
            bound.map_or("no bound is known here".to_owned(), |bound| format!("at least {}", number(bound)))
        };
        let proved = table(&[
            [
                "  any mechanism".to_owned(),
                at_least(found.any_mechanism.as_ref().map(|witness| witness.value)),
            ],
            ["  any unbiased one".to_owned(), at_least(found.unbiased)],
            [format!("  auto ({method})"), number(achieved)],
        ]);
        let witnesses =
            [("spectral", &found.spectral), ("determinant", &found.determinant), ("volume", &found.volume)];
        let rows = witnesses.map(|(name, witness)| {
            [format!("  {name}"), number(witness.value), format!("columns {}", listed(witness.columns))]
        });
        format!(
            "Total squared error\n{proved}\nBounds that hold only up to constant factors\n{}",
            table(&rows)
        )
    })
}
