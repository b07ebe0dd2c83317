//! A vector with few values.

use core::ops::Range;

use crate::linalg::layout;

layout! {
    pub(super) struct Sparse(room: usize) {
        pub len: usize = 0,
        pub places: [u32; room],
        pub values: [f64; room],
    }
}

impl Sparse<'_> {
    pub fn push(&mut self, place: u32, value: f64) {
        (self.places[self.len], self.values[self.len]) = (place, value);
        self.len += 1;
    }

    pub fn iter(&self) -> impl Iterator<Item = (u32, f64)> {
        self.places[..self.len].iter().copied().zip(self.values.iter().copied())
    }

    pub fn squared_length(&self) -> f64 {
        self.iter().map(|(_, value)| value * value).sum()
    }

    pub fn set_one(&mut self, place: u32) {
        self.len = 0;
        self.push(place, 1.0);
    }

    /// Becomes its Kronecker product with a span of `columns`.
    pub fn multiply(&mut self, columns: &Sparse, span: Range<usize>) {
        let length = self.len;
        self.len *= span.len();
        for (block, entry) in span.enumerate().rev() {
            for own in 0..length {
                self.places[block * length + own] = self.places[own] + columns.places[entry];
                self.values[block * length + own] = self.values[own] * columns.values[entry];
            }
        }
    }

    /// Becomes one span of `columns` less another. Each is in increasing order of place.
    pub fn set_difference(&mut self, columns: &Sparse, mut plus: Range<usize>, mut minus: Range<usize>) {
        self.len = 0;
        while !(plus.is_empty() && minus.is_empty()) {
            let next =
                |span: &Range<usize>| if span.is_empty() { u32::MAX } else { columns.places[span.start] };
            let place = next(&plus).min(next(&minus));
            let mut value = 0.0;
            for (span, sign) in [(&mut plus, 1.0), (&mut minus, -1.0)] {
                if next(span) == place {
                    value += sign * columns.values[span.start];
                    span.start += 1;
                }
            }
            if value != 0.0 {
                self.push(place, value);
            }
        }
    }
}
