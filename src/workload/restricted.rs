//! Some of a workload's terms, on some of its axes.

use super::Workload;
use crate::error::Result;
use crate::wire::ItemWriter;

impl Workload<'_> {
    /// Writes what these terms ask on these axes, with no weights. A number past the last term stands for the total, and no
    /// axes for one with a single bin.
    pub(crate) fn restricted<'o>(
        &self,
        axes: impl Iterator<Item = usize> + Clone,
        terms: impl Iterator<Item = usize>,
        out: &'o mut [u8],
    ) -> Result<Workload<'o>> {
        let mut items = ItemWriter::new(out);
        let sizes = axes.clone().filter_map(|axis| self.sizes.get(axis).ok());
        items.push(Self::AXES, |fields| {
            fields.indices(sizes.chain(axes.clone().next().is_none().then_some(1)))
        })?;
        for index in terms {
            let term = self.term(index).ok();
            let factors = term.iter().flat_map(|term| term.factors());
            let kept = factors
                .filter_map(|(axis, factor)| Some((axes.clone().position(|own| own == axis)?, factor)));
            items.push(Self::TERM, |fields| {
                super::Term::write_start(1.0, &[], kept.clone().map(|(place, _)| place), fields)?;
                kept.clone().try_for_each(|(_, factor)| factor.write_again(fields))
            })?;
        }
        Workload::open(items.finish()?)
    }
}
