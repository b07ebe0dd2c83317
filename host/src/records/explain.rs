//! Why a value has no bin, and what to do about it. It is asked only if the user chose errors, and decides nothing.

use chrono::Month;

use super::Value;
use super::value::Binning;
use crate::domain::{GIVE_TIME_BINS, is_common_blank};
use crate::error::{Error, quoted, wrong};

pub(super) struct Reason {
    pub error: Error,
    /// Whether the value may be the exception in its column, and not of another kind than the column takes.
    pub is_stray: bool,
}

pub(super) fn explain(binning: &Binning, value: Value) -> Reason {
    let of_kind = wrong_kind(binning, &value.text());
    let is_stray = of_kind.is_none();
    let error = of_kind.unwrap_or_else(|| stray(binning, value));
    Reason { error: error.in_column(quoted(binning.column.name())), is_stray }
}

fn stray(binning: &Binning, value: Value) -> Error {
    let text = value.text();
    if text.is_empty() {
        return wrong("the value is blank", r#"give the column "missing": true"#);
    }
    let column = binning.column;
    let fix = if is_common_blank(&text) {
        r#"give the column "missing": "common" if it stands for a blank"#
    } else if binning.is_out_of_range(value) {
        "widen the domain, pass --on-invalid clamp"
    } else if column.is_time() || column.is_numeric() {
        "correct it or the domain"
    } else {
        r#"correct it or the domain, give the column "other": true"#
    };
    wrong(format!("{} is not {}", quoted(&text), column.describe()), fix)
}

/// A time in a column that takes none, or a time in a spelling that the column does not read.
fn wrong_kind(binning: &Binning, text: &str) -> Option<Error> {
    let column = binning.column;
    let shown = quoted(text);
    let time = column.time_of(text, binning.notation);
    if !column.takes_times() {
        let cause = format!("{shown} is a time, and not {}", column.describe());
        return time.map(|_| wrong(cause, GIVE_TIME_BINS));
    }
    if let Some(time) = time {
        let is_too_long = time.days > 1 && column.own_bin_of_time(time.start.into(), false).is_some();
        return is_too_long
            .then(|| wrong(format!("{shown} spans several bins"), "make the bins as long as the values"));
    }
    let mut numbers = text.split(|c: char| !c.is_ascii_digit()).filter(|digits| !digits.is_empty());
    let first = numbers.next()?;
    let is_number = binning.notation.real(text).is_some();
    let is_clock = column.time_of(&format!("2026-05-01 {text}"), binning.notation).is_some() && !is_number;
    let starts_with_date =
        text.strip_prefix(first).is_some_and(|rest| rest.starts_with(['/', '.', '-', ' ']));
    let has_month_name = text.split(|c: char| !c.is_alphabetic()).any(|word| word.parse::<Month>().is_ok());
    let (cause, fix) = match column.time_format() {
        _ if !column.is_time() => return None,
        None if is_clock => (
            format!("{shown} is a time of day with no date"),
            r#"join it to its date, or give the hour as a number, in a column like {"min": 0, "max": 24, "bins": 24}"#,
        ),
        Some(format) => {
            (format!("{shown} is not a time in the format {}", quoted(format)), "correct it or the format")
        }
        None if is_number => (
            format!("{shown} is a number, and the column does not say what it counts"),
            r#"add "format": "unix" for seconds since 1970, "format": "unix-ms" for milliseconds, or "format": "spreadsheet" for a spreadsheet's days"#,
        ),
        None if first.len() <= 2 && starts_with_date && !has_month_name && numbers.next().is_some() => (
            format!("{shown} does not say which of its parts are the day, the month and the year"),
            r#"give the column a format, such as "format": "%d/%m/%Y" or "format": "%m/%d/%Y""#,
        ),
        None => (
            format!("{shown} is no real time, or is in an unknown spelling"),
            r#"write it like 2026-05-01 08:15:00+02:00, state a format such as "format": "%Y-%m-%d %Hh%M", or list it under "missing""#,
        ),
    };
    Some(wrong(cause, fix))
}
