//! TRUSTED: the core's sum of shares, with the roster that keeps any device from being in it twice.

use geodp::{Misfit, SecretShare, Server, ShareSum};
use self_cell::{MutBorrow, self_cell};

use super::roster::{Id, Roster};
use crate::error::{Error, ErrorKind, Result, quoted, wrong};
use crate::plan::Plan;

/// The name of the stretch of time that reports cover.
#[derive(Clone, PartialEq, Eq)]
pub struct Period(String);

impl Period {
    pub fn new(name: &str) -> Result<Self> {
        if (1..=SecretShare::MAX_PERIOD).contains(&name.len()) {
            return Ok(Self(name.to_owned()));
        }
        let cause =
            format!("the period has {} bytes, and needs from 1 to {}", name.len(), SecretShare::MAX_PERIOD);
        Err(wrong(cause, "give it a short name, such as a date"))
    }

    pub fn name(&self) -> &str {
        &self.0
    }

    pub fn as_bytes(&self) -> &[u8] {
        self.0.as_bytes()
    }
}

self_cell!(
    pub struct Counts {
        owner: (Plan, MutBorrow<Vec<u8>>),
        #[covariant]
        dependent: ShareSum,
    }
);

impl Counts {
    fn zero(plan: &Plan, server: Server, period: &Period, limit: u32) -> Result<Self> {
        let no_memory =
            |()| Error::new(ErrorKind::TooLarge, "there is not enough memory for this plan's counts");
        let buffer = bytemuck::try_zeroed_vec(plan.strategy().share_sum_size()).map_err(no_memory)?;
        Ok(Self::try_new((plan.clone(), MutBorrow::new(buffer)), |(plan, buffer)| {
            ShareSum::new(plan.strategy(), server, period.as_bytes(), limit, buffer.borrow_mut())
        })?)
    }

    fn merge(&mut self, saved: &[u8]) -> Result<()> {
        Ok(self.with_dependent_mut(|_, sum| sum.merge(saved))?)
    }

    fn save(&mut self) -> Result<&[u8]> {
        Ok(self.with_dependent_mut(|_, sum| sum.save())?)
    }
}

/// What a share turned out to be.
pub(super) enum Entered {
    First,
    Repeat,
    OtherSharing,
    /// Its checksum holds, but its body has the wrong length.
    Malformed,
}

/// One server's sum for one plan and period.
pub struct Sum {
    counts: Counts,
    roster: Roster,
    period: Period,
}

impl Sum {
    /// Of no reports.
    pub fn new(plan: &Plan, server: Server, period: &Period) -> Result<Self> {
        let counts = Counts::zero(plan, server, period, 1)?;
        Ok(Self { counts, roster: Roster::default(), period: period.clone() })
    }

    /// Puts together what [`Self::saved_counts`] and [`Self::ids`] gave. The core checks that its counts are as described.
    pub(super) fn restore(
        plan: &Plan,
        server: Server,
        period: Period,
        declared: u32,
        saved_counts: &[u8],
        roster: Roster,
    ) -> Result<Self> {
        let mut counts = Counts::zero(plan, server, &period, declared)?;
        counts.merge(saved_counts)?;
        Ok(Self { counts, roster, period })
    }

    pub fn plan(&self) -> &Plan {
        &self.counts.borrow_owner().0
    }

    pub fn server(&self) -> Server {
        self.counts.borrow_dependent().server()
    }

    pub fn period(&self) -> &Period {
        &self.period
    }

    pub fn reports(&self) -> u64 {
        self.counts.borrow_dependent().reports()
    }

    /// The highest limit on contributions that any of its reports declares. It can refuse a measurement, and never sizes one.
    pub fn declared(&self) -> u32 {
        self.counts.borrow_dependent().contributions().limit()
    }

    pub fn ids(&self) -> impl Iterator<Item = Id<'_>> {
        self.roster.counted()
    }

    pub fn report_set(&self) -> u64 {
        self.roster.report_set()
    }

    pub(super) fn roster(&self) -> &Roster {
        &self.roster
    }

    pub(super) fn misfit(&self, share: &SecretShare) -> Option<Misfit> {
        self.counts.borrow_dependent().misfit(share)
    }

    /// Enters a device with the first of its sharings, which is added only if it `counts`. No later one can be.
    pub(super) fn enter(&mut self, share: &SecretShare, counts: bool) -> Result<Entered> {
        let id = Id::of(share);
        if let Some(first) = self.roster.nonce_of(id.tag) {
            return Ok(if first == id.nonce { Entered::Repeat } else { Entered::OtherSharing });
        }
        self.roster.check_room(Roster::size_of(id))?;
        let add = |counts: &mut Counts| counts.with_dependent_mut(|_, sum| sum.add(share)).is_ok();
        let declared = share.contributions().limit();
        let is_sound = match counts {
            false => true,
            true if declared <= self.declared() => add(&mut self.counts),
            true => {
                let mut wider = self.copy_with_limit(declared)?;
                add(&mut wider).then(|| self.counts = wider).is_some()
            }
        };
        // Even a malformed one takes the device's place, or being left off the list would decide which sharing is first.
        self.roster.insert(id, counts && is_sound);
        Ok(if is_sound { Entered::First } else { Entered::Malformed })
    }

    /// Adds a sum of other devices. A refusal changes nothing.
    pub(super) fn merge(&mut self, mut other: Self) -> Result<()> {
        if let Some(id) = other.ids().find(|id| self.roster.nonce_of(id.tag).is_some()) {
            return Err(in_both(id));
        }
        self.roster.check_room(other.roster.bytes())?;
        let mut counts = self.copy_with_limit(self.declared().max(other.declared()))?;
        counts.merge(other.counts.save()?)?;
        self.counts = counts;
        other.ids().for_each(|id| self.roster.insert(id, true));
        Ok(())
    }

    /// The counts, to be measured at this limit on contributions. The core refuses one below [`Self::declared`].
    pub fn copy_with_limit(&mut self, limit: u32) -> Result<Counts> {
        let mut copy = Counts::zero(self.plan(), self.server(), &self.period, limit)?;
        copy.merge(self.counts.save()?).map(|()| copy)
    }

    pub(super) fn saved_counts(&mut self) -> Result<&[u8]> {
        self.counts.save()
    }
}

fn in_both(id: Id) -> Error {
    let tag = quoted(&String::from_utf8_lossy(id.tag));
    wrong(
        format!("the device {tag} is in two of the sums, so its records would count twice"),
        "send each device to one machine; or give one sum with --tally, and the other's shares with --shares",
    )
}
