//! What is said of a fit that moved a total or a margin far outside its own interval.

use geodp::{EstimateOptions, Moved, Projection, Report};

use super::json::{Object, object};
use super::words::number;
use crate::options::{Level, Remark};
use crate::workload::Labels;

/// The columns of an axis, or its place if it has none.
fn name_of(axis: usize, labels: &Labels) -> String {
    let columns = labels.axes().get(axis).map(|axis| axis.columns.join("*")).filter(|name| !name.is_empty());
    columns.unwrap_or_else(|| format!("axis {}", axis + 1))
}

pub fn to_json(moved: Moved, labels: &Labels) -> Object {
    object! {
        "column": moved.axis.map(|axis| name_of(axis, labels)),
        "fitted": moved.fitted,
        "unbiased": moved.unbiased,
        "std_error": moved.std_error,
    }
}

pub fn remark(report: &Report, labels: &Labels, options: &EstimateOptions) -> Option<Remark> {
    // A bound or a total that looks wrong is the likely cause, and has a warning of its own.
    let is_explained = report.total.is_some_and(|total| total.looks_wrong);
    let fit = report.fit.filter(|fit| !fit.bound_looks_small && !is_explained)?;
    let Moved { axis, fitted, unbiased, std_error, .. } = fit.moved?;
    let what = axis.map_or("the total".to_owned(), |axis| format!("a count by {}", name_of(axis, labels)));
    let fix = if options.projection == Projection::Whole {
        "raise --max-iterations, or take the margins from --projection none"
    } else if axis.is_none() {
        "use --projection whole, or --total if the number of records is public"
    } else {
        "use --projection whole"
    };
    let text = format!(
        "--projection {} moved {what} to {}, but the noisy values put it at {}, give or take {}; \
         sums of these answers may be far off; {fix}",
        options.projection.name(),
        number(fitted),
        number(unbiased),
        number(std_error)
    );
    Some(Remark::new(Level::Warning, text))
}
