//! What is said of a fit of whole records.

use geodp::Fit;

use super::words::grouped;
use crate::error::{Error, ErrorKind};
use crate::options::{Level, Remark};

pub fn remarks(fit: &Fit) -> Vec<Remark> {
    let plural = if fit.records == 1 { "" } else { "s" };
    let bias = format!(
        "--projection whole makes the answers biased; they are those of one data set of {} record{plural}, \
         and std_error is that of the answers before it",
        grouped(fit.records)
    );
    let mut remarks = vec![Remark::new(Level::Caveat, bias)];
    if fit.records_are_guessed {
        let text = "the plan does not measure the number of records, so the fit chose it, and it means little; \
                    add --also total";
        remarks.push(Remark::new(Level::Caveat, text));
    }
    if !fit.converged && !fit.cancelled {
        let text = "the projection stopped before it had settled; the answers are whole and consistent, but may have \
                    more error than the unbiased ones; give a larger --max-iterations, or use --projection nearest or none";
        remarks.push(Remark::new(Level::Warning, text));
    }
    remarks
}

pub fn cancellation(fit: &Fit) -> Option<Error> {
    let text = "the projection was cancelled, so these are the answers of the data set that it had by then; \
                they are whole and consistent, but may be far from the noisy values";
    fit.cancelled.then(|| Error::new(ErrorKind::Cancelled, text))
}
