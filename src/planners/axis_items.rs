//! The decoders, profiles and routes of marginals, whichever noise measures them.

use super::Needs;
use crate::error::Result;
use crate::linalg::{Workspace, layout};
use crate::plan::Draft;
use crate::wire::Id;
use crate::workload::subsets::{Selection, Subsets};
use crate::workload::{Term, Workload};

/// Bounds on what the routes of a workload's marginals are made of.
pub(super) struct Routes {
    /// The distinct subsets of the marginals' axes.
    pub subsets: usize,
    /// The bytes of the links: one for each subset of each marginal.
    pub payload: u64,
}

impl Routes {
    pub fn of(workload: &Workload) -> Result<Self> {
        // This refuses marginals with so many axes that the shifts below would overflow.
        Subsets::most(workload, Selection::Marginals)?;
        let mut payload = 0;
        let mut singles = 0;
        let mut larger = 0;
        for axes in workload.terms().filter(Term::is_marginal).map(|term| term.axes.len()) {
            // A link names a component, and a counted list of one profile for each axis.
            payload += (8 + 4 * axes as u64) << axes;
            singles += axes;
            larger += (1 << axes) - 1 - axes;
        }
        // All marginals share the empty subset, and each single axis counts once.
        let subsets = 1 + singles.min(workload.sizes.len()) + larger;
        Ok(Self { subsets, payload })
    }
}

layout! {
    /// The items that every subset shares on one axis.
    pub(super) struct AxisItems(axes: usize) {
        ids: [[u32; 3]; axes],
    }
}

impl<'w> AxisItems<'w> {
    pub fn needs(workload: &Workload) -> Needs {
        let axes = workload.sizes.len();
        Needs { items: 3 * axes as u64, payload: 0, scratch: Self::size(axes) }
    }

    pub fn write(workload: &Workload, draft: &mut Draft, work: &mut Workspace<'w>) -> Result<Self> {
        let Self { ids } = Self::take(workload.sizes.len(), work)?;
        for (ids, cells) in ids.iter_mut().zip(workload.sizes.iter()) {
            let n = cells as f64;
            let centred = draft.constant_profile(cells, libm::sqrt((n - 1.0) / n))?;
            *ids = [draft.centre_decoder(cells)?, centred, draft.constant_profile(cells, 1.0 / n)?]
                .map(|id| id as u32);
        }
        Ok(Self { ids })
    }

    /// Subtracts the mean along the axis.
    pub fn decoder(&self, axis: usize) -> Id {
        self.ids[axis][0] as usize
    }

    /// For each bin, from a part that has the axis or from one that is spread evenly over it.
    pub fn profile(&self, axis: usize, has_axis: bool) -> Id {
        self.ids[axis][if has_axis { 1 } else { 2 }] as usize
    }

    /// Writes each marginal's route, given the component for each subset.
    pub fn write_routes(
        &self,
        workload: &Workload,
        subsets: &Subsets,
        components: &[u32],
        draft: &mut Draft,
    ) -> Result<()> {
        for (index, term) in workload.terms().enumerate().filter(|(_, term)| term.is_marginal()) {
            let profiles = |mask: u32| {
                term.axes.iter().enumerate().map(move |(bit, axis)| self.profile(axis, mask >> bit & 1 == 1))
            };
            let links = Subsets::masks(&term)
                .map(|mask| (components[subsets.number(index, mask)] as usize, profiles(mask)));
            draft.route(index, false, links)?;
        }
        Ok(())
    }
}
