//! Numbers and names as people read them.

use geodp::{Contributions, Neighbours, PrivacyLoss};

use crate::options::neighbours_name;

/// A budget's parameters, by the names of their options.
pub fn parameters(loss: PrivacyLoss) -> Vec<(&'static str, f64)> {
    match loss {
        PrivacyLoss::Pure { epsilon } => vec![("epsilon", epsilon), ("delta", 0.0)],
        PrivacyLoss::Approximate { epsilon, delta } => vec![("epsilon", epsilon), ("delta", delta)],
        PrivacyLoss::Zcdp { rho } => vec![("rho", rho)],
        _ => Vec::new(),
    }
}

/// Such as `epsilon = 1, delta = 1e-6`, with every digit: a rounded budget would claim too much or too little.
pub fn budget_phrase(loss: PrivacyLoss) -> String {
    let phrase = |(name, value)| format!("{name} = {}", in_full(value));
    parameters(loss).into_iter().map(phrase).collect::<Vec<_>>().join(", ")
}

/// The same as options, such as `--epsilon 1 --delta 1e-6`.
pub fn budget_options(loss: PrivacyLoss) -> String {
    let given = parameters(loss).into_iter().filter(|&(_, value)| value > 0.0);
    given.map(|(name, value)| format!("--{name} {}", in_full(value))).collect::<Vec<_>>().join(" ")
}

/// The options that state all of a packed measurement's terms. Defaults are left out.
pub fn estimate_options(loss: PrivacyLoss, neighbours: Neighbours, limit: Contributions) -> String {
    let mut words = budget_options(loss);
    if limit.limit() > 1 {
        words += &format!(" --contributions {}", limit.limit());
    }
    if let Some(most) = limit.per_cell() {
        words += &format!(" --per-cell {most}");
    }
    if neighbours != Neighbours::default() {
        words += &format!(" --neighbours {}", neighbours_name(neighbours));
    }
    words
}

pub fn in_full(value: f64) -> String {
    match value {
        0.0 | 1e-3..1e9 => value.to_string(),
        _ => format!("{value:e}"),
    }
}

pub fn limit_phrase(contributions: Contributions) -> String {
    let limit = contributions.limit();
    let how = if contributions.is_enforced() { "enforced" } else { "assumed" };
    let in_cell =
        contributions.per_cell().map(|most| format!(", and {most} in any one cell")).unwrap_or_default();
    format!("a person with at most {limit} row{}{in_cell} (limit {how})", if limit == 1 { "" } else { "s" })
}

/// Such as `1,140,000`.
pub fn grouped(count: u64) -> String {
    match count / 1000 {
        0 => count.to_string(),
        thousands => format!("{},{:03}", grouped(thousands), count % 1000),
    }
}

/// To four significant digits, or to the unit.
pub fn number(value: f64) -> String {
    match value.abs() {
        0.0 => "0".to_owned(),
        size @ 999.95..1e12 => {
            format!("{}{}", if value < 0.0 { "-" } else { "" }, grouped(size.round() as u64))
        }
        size @ 1e-3..999.95 => {
            let decimals = (3.0 - size.log10().floor()) as usize;
            format!("{value:.decimals$}").trim_end_matches('0').trim_end_matches('.').to_owned()
        }
        _ => format!("{value:.3e}").replace(".000e", "e"),
    }
}

/// The first few of a list of numbers.
pub fn listed(items: &[impl ToString]) -> String {
    const SHOWN: usize = 12;
    let shown = items.iter().take(SHOWN).map(ToString::to_string).collect::<Vec<_>>().join(", ");
    match items.len() {
        0 => "none".to_owned(),
        1..=SHOWN => shown,
        all => format!("{shown} and {} more", all - SHOWN),
    }
}

pub fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

/// Lines of aligned columns.
pub fn table<const N: usize>(rows: &[[String; N]]) -> String {
    let widths: [usize; N] =
        std::array::from_fn(|column| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0));
    let line = |row: &[String; N]| {
        let padded: String = row.iter().zip(widths).map(|(cell, width)| format!("{cell:width$}  ")).collect();
        format!("{}\n", padded.trim_end())
    };
    rows.iter().map(line).collect()
}
