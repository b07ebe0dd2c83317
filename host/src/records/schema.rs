//! TRUSTED: which columns a record needs, and where a reader finds them. Nothing here sees a record.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;

use super::ValueType;
use super::person::RoundedIds;
use crate::domain::{Column, Domain};
use crate::error::{Error, Result, listed, quoted};
use crate::text::names::NameIndex;
use crate::workload::Labels;

/// What to do with a record that has a value outside the domain, in a column that is used.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum OnInvalid {
    /// Stop, and show the value. The message is for the data's owner: it is not private.
    #[default]
    Error,
    /// Leave the record out, and tell nobody.
    Skip,
    /// Move a number or a time to the nearer end of its column, and skip whatever else is invalid.
    Clamp,
}

/// The public rules for one data set's records.
pub struct Schema {
    pub labels: Arc<Labels>,
    pub on_invalid: OnInvalid,
    pub id_column: Option<String>,
    pub(super) rounded_ids: RoundedIds,
    /// How many batches have been made.
    pub(super) workers: AtomicUsize,
    pub(super) places: Vec<Place>,
}

/// Where a column in use stands in the grid of cells.
#[derive(Clone, Copy)]
pub(super) struct Place {
    /// In the domain.
    position: usize,
    pub axis: usize,
    /// How far one of its bins moves along the axis.
    pub stride: u32,
}

/// Where a reader's fields hold what the schema needs.
pub struct Fields {
    /// One for each column in use.
    pub columns: Vec<usize>,
    pub id: Option<usize>,
}

impl Schema {
    pub fn new(labels: Arc<Labels>, on_invalid: OnInvalid, id_column: Option<String>) -> Result<Self> {
        let domain = labels.domain().ok_or_else(|| {
            Error::input("records need a domain, which gives each column its bins")
                .with_fix("pass --domain FILE")
        })?;
        let mut places = Vec::new();
        for (axis, whole) in labels.axes().iter().enumerate() {
            let mut stride = whole.size;
            for column in labels.columns(axis) {
                stride /= column.size();
                places.push(Place { position: domain.position(column.name())?, axis, stride });
            }
        }
        Ok(Self {
            labels,
            on_invalid,
            id_column,
            rounded_ids: RoundedIds::default(),
            workers: AtomicUsize::new(0),
            places,
        })
    }

    pub fn domain(&self) -> &Domain {
        self.labels.domain().expect("a schema is made only from labels that have a domain")
    }

    /// The bins in a record: one for each axis.
    pub fn width(&self) -> usize {
        self.labels.axes().len()
    }

    /// A column in use, by its place in [`Fields::columns`].
    pub fn column(&self, index: usize) -> &Column {
        &self.domain().columns()[self.places[index].position]
    }

    /// The names of the columns in use, and then the id's.
    pub fn wanted(&self) -> impl Iterator<Item = &str> {
        (0..self.places.len()).map(|index| self.column(index).name()).chain(self.id_column.as_deref())
    }

    /// Finds the columns among the fields of a header. Each has a field of its own, but the id may share one.
    pub fn locate(&self, names: &[impl AsRef<str>]) -> Result<Fields> {
        let index = NameIndex::new(names);
        let mut taken = vec![false; names.len()];
        let absent = |name: &str| {
            let names = listed(names.iter().map(AsRef::as_ref));
            Error::input(format!("there is no column {} among {names}", quoted(name)))
                .with_fix("use the same name in the records as in the domain and the options")
        };
        let find = |name: &str| match *index.find(name) {
            [field] if !self.names_another_column(names[field].as_ref(), name) => Ok(field),
            [first, second, ..] => {
                let cause =
                    format!("fields {} and {} are both named {}", first + 1, second + 1, quoted(name));
                let [first, second] = [1, 2].map(|number| quoted(&format!("{name}#{number}")));
                Err(Error::input(cause)
                    .with_fix(format!("call the column {first} for the first, or {second} for the second")))
            }
            _ => Err(absent(name)),
        };
        let own_field = |index: usize| {
            let name = self.column(index).name();
            let field = find(name)?;
            if std::mem::replace(&mut taken[field], true) { Err(absent(name)) } else { Ok(field) }
        };
        let columns = (0..self.places.len()).map(own_field).collect::<Result<_>>()?;
        Ok(Fields { columns, id: self.id_column.as_deref().map(find).transpose()? })
    }

    /// Whether a heading that resembles `wanted` is closer to another of the domain's columns, as `q_1` is beside `q1`.
    fn names_another_column(&self, heading: &str, wanted: &str) -> bool {
        let domain = self.domain();
        matches!((domain.position(heading), domain.position(wanted)), (Ok(named), Ok(own)) if named != own)
    }

    /// Refuses a typed column whose type has lost the difference between two labels.
    ///
    /// A loader may have chosen that type by looking at every record. One record would then decide the bins of the others.
    pub fn check_type(&self, index: usize, value_type: ValueType) -> Result<()> {
        let column = self.column(index);
        let lost_label = |label| format!("cannot tell the label {} from others", quoted(label));
        let lost_zeros = |format| format!("drop zeros that the format {} needs", quoted(format));
        let in_numbers = |digits| {
            column
                .label_lost_in_numbers(digits)
                .map(lost_label)
                .or(column.format_lost_in_numbers().map(lost_zeros))
        };
        let (loss, what) = match value_type {
            ValueType::Integers => (in_numbers(None), "numbers"),
            ValueType::Floats { digits } => (in_numbers(Some(digits)), "floats"),
            ValueType::Flags => (column.label_lost_in_flags().map(lost_label), "booleans"),
            ValueType::Other => return Ok(()),
        };
        loss.map_or(Ok(()), |loss| {
            let cause = format!("it holds {what}, which {loss}");
            Err(Error::input(cause)
                .with_fix("load the column as text: in pandas, with dtype=str")
                .in_column(quoted(column.name())))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::workload::Workload;

    #[test]
    fn a_type_is_refused_where_it_loses_a_label() {
        let types =
            [ValueType::Integers, ValueType::Floats { digits: 15 }, ValueType::Flags, ValueType::Other];
        for (labels, refused) in [
            (r#"["250.1", "250.10", "V70"]"#, [true, true, false, false]),
            (r#"["007", "1.50", "V70", "true"]"#, [false; 4]),
            (r#"["12345678901234567", "12345678901234568"]"#, [false, true, false, false]),
            (r#"["012345678901234567", "V70"]"#, [true, true, false, false]),
            (r#"["true", "TRUE"]"#, [false, false, true, false]),
            (
                r#"{"labels": ["1.5", "x"], "aliases": {"1.50": "1.5"}, "missing": [-99, "-99.0"]}"#,
                [false; 4],
            ),
            (r#"{"labels": ["1.5", "x"], "aliases": {"1.50": "x"}}"#, [true, true, false, false]),
            (r#"{"labels": ["09", "10"], "missing": ["9"]}"#, [true, true, false, false]),
            (r#"{"from": 2026, "to": 2026, "every": "day", "format": "%d%m%y"}"#, [true, true, false, false]),
            (r#"{"from": 2026, "to": 2026, "every": "day", "format": "%Y%m%d%H"}"#, [false; 4]),
        ] {
            let domain = Domain::from_json(&format!(r#"{{"x": {labels}}}"#)).unwrap();
            let workload =
                Workload::parse("identity:x", &[], Some(&domain), &mut |_| unreachable!()).unwrap();
            let schema = Schema::new(Arc::new(workload.labels), OnInvalid::Skip, None).unwrap();
            assert_eq!(
                types.map(|value_type| schema.check_type(0, value_type).is_err()),
                refused,
                "{labels}"
            );
        }
    }
}
