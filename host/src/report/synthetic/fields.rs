//! The columns that synthetic records have.

use crate::domain::{Column, Domain};
use crate::workload::Labels;

pub struct Field<'a> {
    pub name: String,
    /// Without one, a bin is written as its number.
    pub column: Option<&'a Column>,
    pub(super) domain: Option<&'a Domain>,
    /// Without one, the field is blank.
    place: Option<Place>,
}

/// Where a column stands in the grid of cells.
#[derive(Clone, Copy)]
struct Place {
    axis: usize,
    /// How far one of its bins moves along the axis.
    stride: u32,
    size: u32,
}

/// The columns that the queries use, in the domain's order. Nothing is known of the others, so they are left out.
pub fn fields(labels: &Labels) -> Vec<Field<'_>> {
    let domain = labels.domain();
    let mut fields = Vec::new();
    for (axis, whole) in labels.axes().iter().enumerate() {
        if domain.is_none() {
            let place = Some(Place { axis, stride: 1, size: whole.size });
            fields.push(Field { name: format!("axis{}", axis + 1), column: None, domain, place });
        }
        let mut stride = whole.size;
        for column in labels.columns(axis) {
            stride /= column.size();
            let place = Some(Place { axis, stride, size: column.size() });
            fields.push(Field { name: column.name().to_owned(), column: Some(column), domain, place });
        }
    }
    let Some(whole) = domain else { return fields };
    fields.sort_by_cached_key(|field| whole.position(&field.name).ok());
    if fields.is_empty() {
        // Even records that are only counted need a header from the domain.
        let name = whole.columns()[0].name().to_owned();
        fields.push(Field { name, column: None, domain, place: None });
    }
    fields
}

impl Field<'_> {
    /// Its bin in one of a fit's rows.
    pub(super) fn bin(&self, row: &[u32]) -> u32 {
        self.place.map_or(0, |Place { axis, stride, size }| row[axis] / stride % size)
    }

    pub(super) fn value(&self, bin: u32) -> String {
        match (self.column, self.place) {
            (Some(column), _) => column.value_in(bin).expect("a bin with no value is refused before the fit"),
            (None, Some(_)) => bin.to_string(),
            (None, None) => String::new(),
        }
    }

    pub(super) fn holds_numbers(&self) -> bool {
        self.column.is_none_or(Column::values_are_numbers)
    }
}
