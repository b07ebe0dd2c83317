//! Upper bounds on what a method writes and uses, and how those of its steps combine.

use crate::geometry::reduced::Reduced;
use crate::linalg::{Backend, Size};
use crate::workload::Queries;

#[derive(Clone, Copy, Default)]
pub(super) struct Needs {
    /// Items of any kind. Each link of a route and each source of a component counts as one too, unless its bytes are in
    /// `payload`.
    pub items: u64,
    /// The bytes of matrix entries, facets and stored profiles in them.
    pub payload: u64,
    pub scratch: Size,
}

impl Needs {
    /// For a step that writes only small items.
    pub fn items(items: u64) -> Self {
        Self { items, ..Self::default() }
    }

    /// For a step that writes nothing.
    pub fn scratch(scratch: Size) -> Self {
        Self { scratch, ..Self::default() }
    }

    /// For one of two steps, whichever is taken.
    pub fn or(self, other: Self) -> Self {
        Self {
            items: self.items.max(other.items),
            payload: self.payload.max(other.payload),
            scratch: self.scratch.or(other.scratch),
        }
    }

    /// For two steps that each give their scratch back.
    pub fn then(self, next: Self) -> Self {
        Self {
            items: self.items.saturating_add(next.items),
            payload: self.payload.saturating_add(next.payload),
            scratch: self.scratch.or(next.scratch),
        }
    }

    /// For these steps while other scratch is held.
    pub fn holding(self, held: Size) -> Self {
        Self { scratch: held.and(self.scratch), ..self }
    }

    /// For [`Reduced::of`], and then these steps while its result is held.
    pub fn reducing(self, queries: &Queries, backend: Backend) -> Self {
        Self { scratch: Reduced::size(queries, self.scratch, backend), ..self }
    }
}
