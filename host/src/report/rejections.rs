//! The reports that were left out, as JSON and as a sentence.

use std::path::Path;

use super::json::{Object, object};
use super::words::grouped;
use crate::error::quoted;
use crate::options::{Level, Remark};
use crate::read::Rejections;

/// `reports`, `rejected`, and `rejections` with a count for each reason.
pub fn to_json(reports: u64, rejections: &Rejections) -> Object {
    let reasons: Object =
        rejections.each().map(|(reason, count, _)| (reason.key.to_owned(), count.into())).collect();
    object! { "reports": reports, "rejected": rejections.total(), "rejections": reasons }
}

/// Such as `3 repeated (first in "in/7.a"), 1 of another period (in "in/9.a")`.
pub fn phrase(rejections: &Rejections) -> String {
    let phrases = rejections.each().map(|(reason, count, file)| {
        let place = match file.to_string_lossy() {
            name if name.is_empty() || file == Path::new("-") => String::new(),
            name => format!(" ({}in {})", if count > 1 { "first " } else { "" }, quoted(end_of(&name))),
        };
        format!("{} {}{place}", grouped(count), reason.phrase)
    });
    phrases.collect::<Vec<_>>().join(", ")
}

pub fn warning(rejections: &Rejections) -> Option<Remark> {
    (rejections.total() > 0).then(|| Remark::new(Level::Warning, format!("left out: {}", phrase(rejections))))
}

/// A long path is known by its end.
fn end_of(path: &str) -> &str {
    path.char_indices().nth_back(59).map_or(path, |(start, _)| &path[start..])
}
