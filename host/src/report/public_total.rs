//! What is said of answers that were held to a public total.

use geodp::{Neighbours, PublicTotal};

use super::json::{Object, object};
use super::words::{grouped, number};
use crate::options::{Level, Remark};

pub fn to_json(total: PublicTotal) -> Object {
    let PublicTotal { records, noisy, std_error, looks_wrong, .. } = total;
    object! {
        "public_total": object! {
            "records": records,
            "noisy": noisy,
            "std_error": noisy.map(|_| std_error),
            "looks_wrong": looks_wrong,
        },
    }
}

/// `is_charged` says that a ledger paid for the measurement.
pub fn remarks(total: PublicTotal, is_charged: bool) -> Vec<Remark> {
    let PublicTotal { records, spent, noisy, std_error, looks_wrong, .. } = total;
    let mut remarks = Vec::new();
    if noisy.is_none() {
        let text = "the plan does not measure the number of records, so --total cannot improve the unbiased \
                    answers, and only a projection is held to it; add --also total to check it";
        remarks.push(Remark::new(Level::Caveat, text));
    }
    if looks_wrong {
        let suggested = noisy.map_or("another number".to_owned(), |noisy| {
            format!("{} records, give or take {}", number(noisy), number(std_error))
        });
        let text = format!(
            "--total is {}, but the noisy values suggest {suggested}, so the answers may be far off; \
             it must leave out rows that were skipped, or dropped by a limit on each person",
            grouped(records)
        );
        remarks.push(Remark::new(Level::Warning, text));
    }
    if is_charged && spent.neighbours == Neighbours::AddRemove {
        let text = "the ledger was charged for the measurement alone; once the total is public, its own guarantee too covers \
                    only changes that keep that total, at 4 times its rho, or at least twice its epsilon";
        remarks.push(Remark::new(Level::Caveat, text));
    }
    remarks
}
