//! What is said of a ledger: all of it, one charge, or why it refuses.

use chrono::{DateTime, SecondsFormat};
use geodp::{Ledger, LedgerTerms, Neighbours, NoiseFamily, PrivacyLoss, Protect, Share};
use serde::ser::{Error as _, Serialize, SerializeSeq, Serializer};
use serde_json::Value;

use super::json::{Object, object};
use super::words::{budget_phrase, grouped, hex, number, parameters, table};
use super::{Body, Report, loss_json};
use crate::error::{Error, ErrorKind, Result, quoted};
use crate::ledger::{Checked, Listed};
use crate::options::{neighbours_name, protect_name};

/// The text lists this many entries.
const SHOWN: usize = 10;

/// A charge, and the ledger as it left it.
#[derive(Clone, Copy)]
pub struct Receipt {
    pub cost: Share,
    pub balance: Ledger,
}

impl From<&Listed> for Receipt {
    fn from(paid: &Listed) -> Self {
        Self { cost: paid.entry.cost, balance: paid.balance }
    }
}

impl Receipt {
    pub fn to_json(self) -> Result<Object> {
        let mut fields = balance_json(&self.balance)?;
        fields.extend(object! { "cost": fraction(self.cost), "more_releases": self.balance.fits(self.cost) });
        Ok(object! { "ledger": fields })
    }

    pub fn sentence(&self) -> String {
        let more = releases_fit(self.balance.fits(self.cost));
        format!(
            "this release cost {} of the total, and {} is left; {more}",
            percent(self.cost),
            percent_left(&self.balance)
        )
    }

    /// For a release that is only planned, so that `balance` has not paid for it.
    pub fn forecast(&self) -> Result<String> {
        let total = budget_phrase(self.balance.terms()?.total);
        let more = releases_fit(self.balance.fits(self.cost));
        Ok(format!("A release costs {} of the total {total}; {more}.", percent(self.cost)))
    }
}

/// Why a release of this cost is refused.
pub fn shortfall(balance: &Ledger, cost: Share, noise: NoiseFamily) -> Result<Error> {
    let terms = balance.terms()?;
    let cost = if cost > Share::WHOLE { "more than all".to_owned() } else { percent(cost) };
    let cause = format!(
        "the ledger has too little left: this release costs {cost} of its total, {}, and {} is left",
        budget_phrase(terms.total),
        percent_left(balance)
    );
    let fix = match (fraction_left(balance), terms.total, noise) {
        (0.0, ..) => "nothing was charged, and no new release can be made under this total",
        (_, PrivacyLoss::Approximate { .. }, NoiseFamily::Pure) => {
            "nothing was charged; ask for less, or plan with --method gaussian, which costs such a total far less"
        }
        _ => "nothing was charged; ask for a smaller budget or share",
    };
    Ok(Error::new(ErrorKind::Exhausted, cause).with_fix(fix))
}

/// All of a ledger. It counts the releases that still fit at `share`, or else at the last one's cost.
pub fn statement(ledger: Checked, share: Option<Share>) -> Result<Report> {
    let balance = ledger.balance();
    let terms = balance.terms()?;
    let entries = ledger.into_listed();
    let Caveats { distance, beside_total } = Caveats::of(&entries)?;
    let fitting = share.or(entries.last().map(|last| last.entry.cost)).map(|cost| balance.fits(cost));

    let mut fields = balance_json(&balance)?;
    fields.extend(object! { "releases": entries.len(), "more_releases": fitting, "distance": distance, "beside_total": beside_total.is_some() });
    let spent = rough_phrase(terms.loss_of(balance.spent()));
    let left = rough_phrase(terms.loss_within(balance.left()));
    let mut rows = vec![
        ["total".to_owned(), promise_phrase(&terms)],
        [
            "spent".into(),
            format!("{}, in {}: {spent}", percent(balance.spent()), count_phrase(entries.len() as u64, "")),
        ],
        match fraction_left(&balance) {
            0.0 => ["left".into(), "nothing".into()],
            _ => ["left".into(), format!("{}: enough for one release at {left}", percent_left(&balance))],
        },
    ];
    if let Some(fitting) = fitting {
        let like = if share.is_some() { "of that share" } else { "like the last" };
        rows.push(["room for".into(), format!("{} {like}", count_phrase(fitting, "more "))]);
    }
    if distance > 0.0 && !matches!(terms.total, PrivacyLoss::Approximate { .. }) {
        let note = format!(
            "the total holds up to a total variation distance of {:.2e}, from timing-safe noise",
            distance * 1.005
        );
        rows.push(["note".into(), note]);
    }
    if beside_total.is_some() && terms.neighbours != Neighbours::Replace {
        let note = "a release took --total, and beside a public total these releases hide only replacing rows, at up to \
                    about twice the epsilon or four times the rho";
        rows.push(["warning".into(), note.into()]);
    }
    let text = format!("{}{}", table(&rows), last_entries(&entries));
    Ok(Report::new(fields, Body::Ledger { text, entries: Entries(entries) }))
}

/// Each becomes JSON only as it is written, since an object takes ten times the memory of its entry.
pub struct Entries(Vec<Listed>);

impl Serialize for Entries {
    fn serialize<S: Serializer>(&self, serializer: S) -> std::result::Result<S::Ok, S::Error> {
        let mut list = serializer.serialize_seq(Some(self.0.len()))?;
        for listed in &self.0 {
            list.serialize_element(&entry_json(listed).map_err(S::Error::custom)?)?;
        }
        list.end()
    }
}

/// What qualifies a ledger's total, for one entry or for them all.
#[derive(Default, serde::Deserialize)]
#[serde(default)]
struct Caveats {
    /// Of timing-safe noise from exact noise.
    distance: f64,
    /// A number of records that was public.
    beside_total: Option<u64>,
}

impl Caveats {
    /// The sum is rounded up.
    fn of(entries: &[Listed]) -> Result<Self> {
        entries.iter().try_fold(Self::default(), |all, listed| {
            let own: Self = details(listed)?;
            let distance =
                if own.distance > 0.0 { (all.distance + own.distance).next_up() } else { all.distance };
            Ok(Self { distance, beside_total: own.beside_total.or(all.beside_total) })
        })
    }
}

fn details<T: serde::de::DeserializeOwned>(listed: &Listed) -> Result<T> {
    serde_json::from_slice(&listed.details).map_err(|_| {
        Error::new(ErrorKind::Format, "an entry's details are not JSON, so the ledger is damaged")
    })
}

fn balance_json(balance: &Ledger) -> Result<Object> {
    let terms = balance.terms()?;
    let left = if fraction_left(balance) == 0.0 { Share(0) } else { balance.left() };
    Ok(object! {
        "total": loss_json(terms.total),
        "neighbours": neighbours_name(terms.neighbours),
        "protect": protect_name(terms.protect),
        "spent": fraction(balance.spent()),
        "left": fraction_left(balance),
        "spent_budget": rounded_json(terms.loss_of(balance.spent())),
        "left_budget": loss_json(terms.loss_within(left)),
    })
}

fn entry_json(listed: &Listed) -> Result<Object> {
    let entry = &listed.entry;
    Ok(object! {
        "time": timestamp(entry.time),
        "tag": String::from_utf8_lossy(entry.tag()),
        "plan": hex(&entry.plan_hash),
        "cost": fraction(entry.cost),
        "guarantee": details::<Value>(listed)?,
        "measurement_kept": entry.measurement_length > 0,
    })
}

fn last_entries(listed: &[Listed]) -> String {
    let (earlier, last) = listed.split_at(listed.len().saturating_sub(SHOWN));
    let mut rows = vec![["time", "tag", "plan", "cost"].map(str::to_owned)];
    rows.extend(last.iter().map(|Listed { entry, .. }| {
        let tag = quoted(&String::from_utf8_lossy(entry.tag()));
        [timestamp(entry.time), tag, hex(&entry.plan_hash[..6]), percent(entry.cost)]
    }));
    match (earlier.len(), last.len()) {
        (_, 0) => String::new(),
        (0, _) => format!("\n{}", table(&rows)),
        (more, _) => {
            format!("\n{}and {} before these, which --json lists\n", table(&rows), grouped(more as u64))
        }
    }
}

pub fn promise_phrase(terms: &LedgerTerms) -> String {
    let change = if terms.neighbours == Neighbours::Replace { "replacing" } else { "adding or removing" };
    let whom = if terms.protect == Protect::Person { "one person's rows" } else { "any one row" };
    format!("{}, for {change} {whom}", budget_phrase(terms.total))
}

pub fn timestamp(seconds: u64) -> String {
    let time = i64::try_from(seconds).ok().and_then(|seconds| DateTime::from_timestamp(seconds, 0));
    time.unwrap_or_default().to_rfc3339_opts(SecondsFormat::Secs, true)
}

/// A cost lies a little under its budget, by the margin in the noise. Twelve digits hide that.
fn to_twelve_digits(value: f64) -> f64 {
    format!("{value:.11e}").parse().unwrap_or(value)
}

fn fraction(share: Share) -> f64 {
    to_twelve_digits(share.fraction())
}

/// Zero where only that margin is left.
fn fraction_left(balance: &Ledger) -> f64 {
    (balance.left().fraction() * 1e12).round() / 1e12
}

fn rounded_json(loss: PrivacyLoss) -> Object {
    parameters(loss)
        .into_iter()
        .map(|(name, value)| (name.to_owned(), to_twelve_digits(value).into()))
        .collect()
}

fn percent(share: Share) -> String {
    format!("{}%", number(100.0 * share.fraction()))
}

fn percent_left(balance: &Ledger) -> String {
    format!("{}%", number(100.0 * fraction_left(balance)))
}

fn rough_phrase(loss: PrivacyLoss) -> String {
    let parts = parameters(loss).into_iter().filter(|&(name, value)| name != "delta" || value > 0.0);
    parts.map(|(name, value)| format!("{name} = {}", number(value))).collect::<Vec<_>>().join(", ")
}

fn count_phrase(releases: u64, kind: &str) -> String {
    match releases {
        0 => format!("no {kind}releases"),
        1 => format!("1 {kind}release"),
        _ => format!("{} {kind}releases", grouped(releases)),
    }
}

fn releases_fit(releases: u64) -> String {
    format!("there is room for {}", count_phrase(releases, "more such "))
}
