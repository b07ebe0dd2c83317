//! Which fields of a long table are labels, and which is the count. Names decide, and no count has a say.

use crate::domain::headings::number;
use crate::error::{Error, listed, quoted, wrong};
use crate::read::numbers::counts::sides::Sides;
use crate::text::names::fold;

/// What SQL, pandas, polars, R and Arrow call a count.
const COUNTS: [&str; 11] = [
    "n",
    "count",
    "counts",
    "cnt",
    "freq",
    "frequency",
    "len",
    "count(*)",
    "count(1)",
    "count_star()",
    "count_all",
];

pub(super) struct Roles {
    /// Each field that is a column of the domain, with its side.
    pub labels: Vec<(usize, usize)>,
    pub count: usize,
    /// Further fields that tell groups apart. An index does not.
    pub others: Vec<usize>,
    /// Whether a stranger's plan may have named its columns so that labels and counts change places.
    pub may_be_swapped: bool,
}

/// Why a table is not in long form, if it seems meant to be.
pub(super) type Hint = Option<Error>;

fn is_count(name: &str) -> bool {
    COUNTS.contains(&fold(name).as_str())
}

fn is_index(name: &str) -> bool {
    let name = fold(name);
    name.is_empty() || name == "index" || name.starts_with("unnamed: ")
}

impl Roles {
    pub fn of_header(names: &[&str], sides: &Sides) -> Result<Self, Hint> {
        let mut labels = named(names, sides);
        let is_label = |field: &usize| labels.iter().any(|(own, _)| own == field);
        let mut rest: Vec<usize> =
            (0..names.len()).filter(|field| !is_label(field) && !is_index(names[*field])).collect();
        let counts: Vec<usize> = rest.iter().copied().filter(|&field| is_count(names[field])).collect();
        // Headings that are bins belong to a grid, even if one of them is `n`.
        let is_grid = rest.len() > 1 && rest.iter().any(|&field| sides.has_bin(names[field]));
        let seems_long = !is_grid && (labels.len() > 1 || (labels.len() == 1 && !counts.is_empty()));
        check_cover(&labels, sides).map_err(|hint| hint.filter(|_| seems_long))?;

        let is_unused_count = |&(field, side): &(usize, usize)| {
            is_count(names[field]) && !sides.all[side].is_needed() && !sides.labels.is_saved
        };
        let last = names.len() - 1;
        let count = match (&rest[..], &counts[..]) {
            (&[only], _) => Some(only),
            (_, &[named]) if !is_grid => Some(named),
            ([], _) if labels.len() > 1 && names[last].is_empty() => Some(last),
            ([], _) if labels.len() > 1 => {
                labels.iter().position(is_unused_count).map(|at| labels.remove(at).0)
            }
            _ => None,
        };
        let count = count.ok_or_else(|| {
            let cause = match rest.is_empty() {
                true => "no column holds counts".to_owned(),
                false => {
                    format!("any of {} may hold the counts", listed(rest.iter().map(|&field| names[field])))
                }
            };
            let fix = r#"name one column "count"; if each row is a record, pass --records"#;
            seems_long.then(|| wrong(cause, fix))
        })?;
        rest.retain(|&field| field != count);
        let is_plain = is_count(names[count]) && !labels.iter().any(|&(field, _)| is_count(names[field]));
        Ok(Self { labels, count, others: rest, may_be_swapped: sides.labels.is_foreign && !is_plain })
    }

    /// For levels of labels with these names, after which the counts come.
    pub fn of_levels(names: &[&str], sides: &Sides) -> Result<Self, Hint> {
        let labels = named(names, sides);
        check_cover(&labels, sides).map_err(|_| None)?;
        let others = (0..names.len()).filter(|&field| labels.iter().all(|label| label.0 != field)).collect();
        Ok(Self { labels, count: names.len(), others, may_be_swapped: false })
    }

    /// With no header: one number, beside several words that are each a bin of just one column.
    pub fn of_row(fields: &[&str], sides: &Sides) -> Option<Self> {
        let (numbers, words): (Vec<usize>, Vec<usize>) =
            (0..fields.len()).partition(|&field| number(fields[field]).is_some());
        // A column of other values could hold any word.
        if words.len() < 2 || sides.all.iter().any(|side| side.column.bin_other().is_some()) {
            return None;
        }
        let label = |field: usize| {
            let mut fitting = (0..sides.all.len())
                .filter(|&side| sides.all[side].column.bin_named(fields[field]).is_some());
            fitting.next().filter(|_| fitting.next().is_none()).map(|side| (field, side))
        };
        let labels: Vec<_> = words.into_iter().map(label).collect::<Option<_>>()?;
        let &[count] = &numbers[..] else { return None };
        check_cover(&labels, sides).ok()?;
        Some(Self { labels, count, others: Vec::new(), may_be_swapped: false })
    }
}

fn named(names: &[&str], sides: &Sides) -> Vec<(usize, usize)> {
    // A plan could name a column after a count, and so have a row taken for the header.
    let may_name = |name: &str| !sides.labels.is_foreign || number(name).is_none();
    let side = |(field, name): (usize, &&str)| Some((field, sides.named(name).filter(|_| may_name(name))?));
    names.iter().enumerate().filter_map(side).collect()
}

/// Every column in use needs one field.
fn check_cover(labels: &[(usize, usize)], sides: &Sides) -> Result<(), Hint> {
    if labels.is_empty() {
        return Err(None);
    }
    for (place, side) in sides.all.iter().enumerate() {
        let name = quoted(side.column.name());
        match labels.iter().filter(|label| label.1 == place).count() {
            0 if side.is_needed() => {
                let fix = "group by every column that the workload uses, and name each as the domain does";
                return Err(Some(wrong(format!("the counts have no column {name}"), fix)));
            }
            0 | 1 => {}
            _ => return Err(Some(wrong(format!("several columns are named {name}"), "keep one"))),
        }
    }
    Ok(())
}
