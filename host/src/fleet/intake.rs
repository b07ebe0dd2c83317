//! TRUSTED: which shares reach a server's sum.
//!
//! A share is judged by its label, then opened, then held against the roster, and only last against the other server's list. So
//! a forged label cannot take a device's place, and the other server cannot choose which of a device's sharings counts.
//!
//! Nothing but the shares says which server this is, and the first may be a stray. So each server's are summed apart, and the sum
//! with more devices is kept.

use std::path::{Path, PathBuf};

use geodp::{Misfit, SecretKey, SecretShare, Server, Status};
use zeroize::Zeroizing;

use super::list::List;
use super::roster::Id;
use super::saved::SavedSum;
use super::sum::{Entered, Period, Sum};
use crate::error::{Error, ErrorKind, Result, quoted, wrong};
use crate::options::server_name;
use crate::plan::Plan;
use crate::read::{Framing, Reason, Rejections, SHORT};

/// A share of another plan is told from damage up to this length.
const LONGEST_FOREIGN: usize = 1 << 20;
/// How many shares are looked up together.
const RUN: usize = 64;

const OTHER_SERVER: Reason = Reason { key: "other_server", phrase: "for the other server" };
const SHARED_TWICE: Reason = Reason { key: "shared_twice", phrase: "from a device that had shared already" };
const NOT_LISTED: Reason = Reason { key: "not_listed", phrase: "not in the --only list" };
const OVER_LIMIT: Reason = Reason { key: "over_limit", phrase: "with a higher limit than --contributions" };
const SEALED: Reason = Reason { key: "sealed", phrase: "sealed, with no --key given" };
const NOT_SEALED: Reason = Reason { key: "not_sealed", phrase: "not sealed, though --key is given" };
const DOES_NOT_OPEN: Reason = Reason { key: "does_not_open", phrase: "altered or sealed to another key" };

/// The server's own settings. Saved sums supply a period, a server and a limit that are not given.
pub struct Rules {
    pub period: Option<Period>,
    pub server: Option<Server>,
    pub limit: Option<u32>,
    /// A saved secret key.
    pub key: Option<Zeroizing<Vec<u8>>>,
    pub only: Option<List>,
}

/// What has come for one of the two servers, of the right plan and period.
struct Side {
    sum: Sum,
    rejections: Rejections,
    shares: u64,
    first_file: PathBuf,
}

pub struct Intake {
    plan: Plan,
    rules: Rules,
    /// Whether the limit is the server's word, and not one that it took from a saved sum.
    is_limit_given: bool,
    longest: usize,
    sides: [Option<Side>; 2],
    /// Those that belong to neither side.
    rejections: Rejections,
}

impl Intake {
    pub fn new(plan: &Plan, rules: Rules) -> Result<Self> {
        Ok(Self {
            plan: plan.clone(),
            is_limit_given: rules.limit.is_some(),
            rules,
            longest: plan.strategy().shares_size()?.max(LONGEST_FOREIGN),
            sides: [None, None],
            rejections: Rejections::default(),
        })
    }

    /// The limit on contributions that the server has set.
    pub fn limit(&self) -> Option<u32> {
        self.rules.limit
    }

    /// The same, if measuring gives another. That may raise it, and never lowers it.
    pub fn limit_to_measure(&self, given: Option<u32>) -> Result<Option<u32>> {
        check_limit(given, self.limit().unwrap_or(1)).map(|()| given.or(self.limit()))
    }

    pub fn period(&self) -> Result<&Period> {
        let no_period =
            || wrong("there is no period, and no default", "pass the --period that the devices were given");
        self.rules.period.as_ref().ok_or_else(no_period)
    }

    /// Adds a sum of other devices. A refusal changes nothing.
    pub fn merge(&mut self, saved: SavedSum) -> Result<()> {
        self.check_mergeable(&saved)?;
        let limit = saved.limit;
        let sum = saved.open(&self.plan)?;
        if let Some(id) = self.rules.only.as_ref().and_then(|list| sum.ids().find(|&id| !list.has(id))) {
            let tag = quoted(&String::from_utf8_lossy(id.tag));
            let cause = format!(
                "this sum holds {tag}, which is not in the --only list, and nothing can be taken out of a sum"
            );
            return Err(wrong(cause, "sum its shares again, with --shares and --only"));
        }
        let period = sum.period().clone();
        let server = sum.server();
        match &mut self.sides[server as usize] {
            Some(side) => side.sum.merge(sum)?,
            vacant => *vacant = Some(Side::new(sum)),
        }
        self.rules.period = Some(period);
        self.rules.server = Some(server);
        self.rules.limit = self.rules.limit.max(limit);
        Ok(())
    }

    fn check_mergeable(&self, saved: &SavedSum) -> Result<()> {
        let mismatch = |cause: String, fix: &str| Err(Error::new(ErrorKind::Format, cause).with_fix(fix));
        if let Some(period) = self.rules.period.as_ref().filter(|&period| *period != saved.period) {
            let [theirs, ours] = [&saved.period, period].map(|period| quoted(period.name()));
            return mismatch(
                format!("this sum is of the period {theirs}, and not {ours}"),
                "sum each period by itself",
            );
        }
        if self.rules.server.is_some_and(|server| server != saved.server) {
            let cause =
                format!("this sum is the other server's, {}", server_name(saved.server).to_uppercase());
            return mismatch(cause, "each server measures its own, and nobody may hold both");
        }
        check_limit(
            self.rules.limit.filter(|_| self.is_limit_given),
            saved.declared.max(saved.limit.unwrap_or(1)),
        )
    }

    /// This server's sum, unless no report counts or it cannot be told whose they are; and what was left out of it.
    pub fn outcome(&mut self) -> Result<(Option<&mut Sum>, Rejections)> {
        let server = self.server()?;
        let mut rejections = self.rejections.clone();
        let mut own = None;
        for side in self.sides.iter_mut().flatten() {
            if side.sum.server() == server {
                side.rejections
                    .each()
                    .for_each(|(reason, count, file)| rejections.add_many(reason, count, file));
                own = Some(&mut side.sum).filter(|sum| sum.reports() > 0);
            } else if side.shares > 0 {
                rejections.add_many(OTHER_SERVER, side.shares, &side.first_file);
            }
        }
        Ok((own, rejections))
    }

    fn server(&self) -> Result<Server> {
        let weight = |side: &Side| (side.sum.roster().seen(), side.shares);
        let [a, b] = self.sides.each_ref().map(|side| side.as_ref().map_or((0, 0), weight));
        match self.rules.server {
            Some(server) => Ok(server),
            None if a.0 == b.0 && a.0 > 0 => Err(wrong(
                "as many of these shares are for server A as for server B, and whoever holds both can read the counts",
                "give each server only its own, or say which this is with --server",
            )),
            None => Ok(if a >= b { Server::A } else { Server::B }),
        }
    }

    /// A large fleet's tables outgrow the caches. In tight loops their misses overlap, and the real look-ups then have none.
    fn look_ahead(&self, shares: &[SecretShare]) {
        for Side { sum, .. } in self.sides.iter().flatten() {
            shares.iter().for_each(|share| sum.roster().fetch(share.tag()));
        }
        if let Some(list) = &self.rules.only {
            shares.iter().for_each(|share| list.fetch(Id::of(share)));
        }
    }

    fn offer(&mut self, share: &SecretShare, file: &Path) -> Result<()> {
        let slot = share.server() as usize;
        let side = match &mut self.sides[slot] {
            Some(side) => side,
            None => {
                let sum = Sum::new(&self.plan, share.server(), self.period()?)?;
                self.sides[slot].insert(Side::new(sum))
            }
        };
        match side.sum.misfit(share) {
            Some(Misfit::OtherPlan) => self.rejections.add(Reason::OTHER_PLAN, file),
            Some(Misfit::OtherPeriod) => self.rejections.add(Reason::OTHER_PERIOD, file),
            _ => {
                if side.shares == 0 {
                    file.clone_into(&mut side.first_file);
                }
                side.shares += 1;
                if let Some(reason) = self.rules.admit(share, &mut side.sum)? {
                    side.rejections.add(reason, file);
                }
            }
        }
        Ok(())
    }
}

fn check_limit(given: Option<u32>, needed: u32) -> Result<()> {
    given.filter(|&limit| limit < needed).map_or(Ok(()), |limit| {
        Err(wrong(
            format!("--contributions is {limit}, but this sum allows a person {needed} rows"),
            format!("raise it, or sum the shares again with --contributions {limit}"),
        ))
    })
}

impl Side {
    fn new(sum: Sum) -> Self {
        Self { sum, rejections: Rejections::default(), shares: 0, first_file: PathBuf::new() }
    }
}

impl Rules {
    /// Adds a share of the sum's plan, period and server, or says why not.
    fn admit(&self, share: &SecretShare, sum: &mut Sum) -> Result<Option<Reason>> {
        if self.server.is_some_and(|server| server != share.server()) {
            return Ok(Some(OTHER_SERVER));
        }
        if self.limit.is_some_and(|limit| share.contributions().limit() > limit) {
            return Ok(Some(OVER_LIMIT));
        }
        let key = match (&self.key, share.is_sealed()) {
            (None, false) => return self.admit_open(share, sum),
            (None, true) => return Ok(Some(SEALED)),
            (Some(_), false) => return Ok(Some(NOT_SEALED)),
            (Some(key), true) => SecretKey::open(key)?,
        };
        let strategy = sum.plan().strategy();
        let mut room = Zeroizing::new(vec![0; strategy.shares_size()?]);
        match key.unseal(share, strategy, sum.period().as_bytes(), &mut room).and_then(SecretShare::open) {
            Ok(share) => self.admit_open(&share, sum),
            Err(_) => Ok(Some(DOES_NOT_OPEN)),
        }
    }

    fn admit_open(&self, share: &SecretShare, sum: &mut Sum) -> Result<Option<Reason>> {
        let is_listed = self.only.as_ref().is_none_or(|list| list.has(Id::of(share)));
        Ok(match sum.enter(share, is_listed)? {
            Entered::First => (!is_listed).then_some(NOT_LISTED),
            Entered::Repeat => Some(Reason::REPEATED),
            Entered::OtherSharing => Some(SHARED_TWICE),
            Entered::Malformed => Some(Reason::DAMAGED),
        })
    }
}

impl Framing for Intake {
    /// With the flags and the modulus.
    const START: usize = SecretShare::START + 2;

    /// Random bytes pass this once in 2³⁹ places or fewer, so a whole share almost never has a start inside it.
    fn length(&self, start: &[u8]) -> Option<usize> {
        let length =
            SecretShare::length(start).filter(|length| (Self::START..=self.longest).contains(length))?;
        let &[_, _, _, version, .., flags, modulus] = start.first_chunk::<{ Self::START }>()?;
        matches!((version, flags, modulus), (1..=4, 0..8, 1..=16)).then_some(length)
    }

    fn take(&mut self, bytes: &[u8], file: &Path) -> Result<Option<usize>> {
        match SecretShare::open(bytes) {
            Ok(share) => self.offer(&share, file)?,
            Err(error) if error.status() == Status::NewerVersion => self.rejections.add(Reason::NEWER, file),
            Err(_) => return Ok(None),
        }
        Ok(Some(bytes.len()))
    }

    fn take_run(&mut self, held: &[u8], file: &Path) -> Result<usize> {
        let mut shares = Vec::with_capacity(if held.is_empty() { 0 } else { RUN });
        let mut rest = held;
        while shares.len() < RUN
            && let Some(length) = self.length(rest).filter(|&length| length <= SHORT)
            && let Some(Ok(share)) = rest.get(..length).map(SecretShare::open)
        {
            shares.push(share);
            rest = &rest[length..];
        }
        self.look_ahead(&shares);
        shares.iter().try_for_each(|share| self.offer(share, file))?;
        Ok(held.len() - rest.len())
    }

    fn rejections(&mut self) -> &mut Rejections {
        &mut self.rejections
    }
}
