//! What holds when releases, measurements or tallies are put together.

use super::budget::{Contributions, Guarantee, PrivacyLoss};
use super::calibration::unit_noise;
use super::conversion::{epsilon_of_rho, gaussian_loss};
use crate::error::{Error, Result, Status, ensure};
use crate::privacy::linear::strategy::Strategy;

impl Strategy<'_> {
    /// The loss of a person who is in all of this many releases, each at `loss`. A δ stays as it is, for them all.
    pub fn loss_after(&self, releases: u32, loss: PrivacyLoss) -> Result<PrivacyLoss> {
        ensure(
            releases > 0,
            Error::new(Status::InvalidArgument, "the number of releases must be 1 or more"),
        )?;
        let noise = unit_noise(loss, self.totals.gaussian)?;
        let count = f64::from(releases);
        Ok(match loss {
            _ if releases == 1 => loss,
            // The releases draw independent noise, so their log-likelihood ratios and Rényi divergences add.
            PrivacyLoss::Pure { epsilon } => PrivacyLoss::Pure { epsilon: product_above(epsilon, count) },
            PrivacyLoss::Zcdp { rho } => PrivacyLoss::Zcdp { rho: product_above(rho, count) },
            // Each is post-processing of a Gaussian mechanism with sensitivity 1 and deviation σ. Side by side they are
            // one with sensitivity √n, which is the same as deviation σ/√n. The last factor covers the rounding.
            PrivacyLoss::Approximate { delta, .. } if self.totals.gaussian => {
                gaussian_loss(noise / libm::sqrt(count) * (1.0 - 1e-12), delta)?
            }
            // Pure noise spends none of δ: each release is ε-private, and so ε²/2-zCDP. Both sums hold.
            PrivacyLoss::Approximate { epsilon, delta } => {
                let through_rho = epsilon_of_rho(count * epsilon * epsilon / 2.0, delta);
                PrivacyLoss::Approximate { epsilon: product_above(epsilon, count).min(through_rho), delta }
            }
        })
    }
}

/// `a·b`, rounded up. The fused product gives the exact error of the rounded one.
pub(super) fn product_above(a: f64, b: f64) -> f64 {
    if libm::fma(a, b, -a * b) > 0.0 { (a * b).next_up() } else { a * b }
}

impl Guarantee {
    /// What two measurements promise together, to a person whose records are in only one of them.
    ///
    /// The other measurement does not depend on that person, so the guarantee of their own holds for the pair. It
    /// stays true with a larger ε, δ or ρ, and for fewer records, so the result holds whichever is theirs.
    pub(crate) fn weakest(self, other: Self) -> Result<Self> {
        use PrivacyLoss::{Approximate, Pure, Zcdp};
        let mixed = Error::new(
            Status::Mismatch,
            "these measurements have different kinds of budget or neighbours: estimate them apart",
        );
        ensure(self.neighbours == other.neighbours, mixed)?;
        let loss = match (self.loss, other.loss) {
            (Pure { epsilon: x }, Pure { epsilon: y }) => Pure { epsilon: x.max(y) },
            (Zcdp { rho: x }, Zcdp { rho: y }) => Zcdp { rho: x.max(y) },
            (Approximate { epsilon: x, delta: p }, Approximate { epsilon: y, delta: q }) => {
                Approximate { epsilon: x.max(y), delta: p.max(q) }
            }
            _ => return Err(mixed),
        };
        let ours = self.contributions;
        let theirs = other.contributions;
        // Where the limits differ, nothing held one side's people to the lower one.
        let is_same = ours.limit == theirs.limit && ours.cell_code == theirs.cell_code;
        let enforced = ours.enforced && theirs.enforced && is_same;
        let contributions = Contributions {
            limit: ours.limit.min(theirs.limit),
            enforced,
            enforced_in_parts: ours.enforced_in_parts || theirs.enforced_in_parts,
            min_gap: ours.min_gap.max(theirs.min_gap),
            cell_code: 0,
        }
        .with_per_cell(ours.in_one_cell().min(theirs.in_one_cell()));
        let timing_safe = self.timing_safe && other.timing_safe;
        let distance = self.distance.max(other.distance);
        Ok(Self { loss, contributions, proven: self.proven && other.proven, timing_safe, distance, ..self })
    }
}

/// Whether two tallies may hold records of the same person.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum People {
    /// They may, so their limits on contributions add.
    #[default]
    Overlapping,
    /// The caller declares that they share nobody, so the larger limit holds. It is then assumed, not enforced.
    Disjoint,
    /// They are parts of one data set, which was limited as a whole. The limit stays as it is.
    Shards,
}

impl Contributions {
    /// The limit in the sum of two tallies.
    ///
    /// A person in both has at most the sum of the limits, and a person in one at most the larger. That nobody is in
    /// both is only the caller's word, so that limit is not called enforced. The same goes for each cell.
    pub(crate) fn merged(self, other: Self, people: People) -> Result<Self> {
        let overflow =
            Error::new(Status::TooLarge, "the merged limit on contributions passes 4294967295 records");
        let both = |ours: u32, theirs: u32| match people {
            People::Overlapping => ours.checked_add(theirs).ok_or(overflow),
            People::Disjoint | People::Shards => Ok(ours.max(theirs)),
        };
        let limit = both(self.limit, other.limit)?;
        let per_cell = both(self.in_one_cell(), other.in_one_cell())?;
        let enforced = self.enforced && other.enforced && people != People::Disjoint;
        Ok(Self { limit, enforced, ..Self::ONE_RECORD }.with_per_cell(per_cell))
    }
}
