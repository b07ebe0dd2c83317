//! What `geodp inspect` says of a share, a sum, a half or a key. All of it is public.

use std::io::Read;
use std::path::Path;

use geodp::{Measurement, PublicKey, SecretKey, SecretShare};
use serde_json::Value;
use zeroize::Zeroizing;

use super::keys::fingerprint;
use crate::error::{InFile, Result, quoted};
use crate::files::{is_measurement, is_public_key, is_secret_key, is_server_sum, read_saved, starts_with};
use crate::fleet::SavedSum;
use crate::options::server_name;
use crate::report::json::{Object, object};
use crate::report::words::{hex, table};
use crate::report::{Body, Promise, Report};
use crate::text::decode;

/// `None` for any other kind of file.
pub fn describe(path: &Path) -> Result<Option<Report>> {
    let describe = if starts_with(path, &SecretShare::MAGIC) {
        share
    } else if is_server_sum(path) {
        sum
    } else if is_measurement(path) {
        half
    } else if is_secret_key(path) {
        secret_key
    } else if is_public_key(path) {
        public_key
    } else {
        return Ok(None);
    };
    describe(path).in_file(path)
}

/// Of a file with many, the first.
fn share(path: &Path) -> Result<Option<Report>> {
    let mut file = decode::open(path)?;
    let mut bytes = Zeroizing::new(Vec::new());
    file.by_ref().take(SecretShare::START as u64).read_to_end(&mut bytes)?;
    let rest = SecretShare::length(&bytes).unwrap_or(0).saturating_sub(bytes.len());
    file.take(rest as u64).read_to_end(&mut bytes)?;
    let share = SecretShare::open(&bytes)?;
    Ok(Some(listing(
        object! {
            "kind": "share",
            "server": server_name(share.server()),
            "sealed": share.is_sealed(),
            "tag": String::from_utf8_lossy(share.tag()),
            "nonce": hex(&share.nonce()),
            "plan_id": hex(&share.plan_id()),
            "period_id": hex(&share.period_id()),
            "contributions": share.contributions().limit(),
            "enforced": share.contributions().is_enforced(),
            "bytes": bytes.len(),
            "bytes_after": path.metadata()?.len().saturating_sub(bytes.len() as u64),
        },
        None,
    )))
}

fn sum(path: &Path) -> Result<Option<Report>> {
    let sum = SavedSum::read(&mut decode::open(path)?)?;
    let fields = object! {
        "kind": "sum",
        "server": server_name(sum.server),
        "period": sum.period.name(),
        "reports": sum.reports(),
        "report_set": format!("{:016x}", sum.report_set()),
        "contributions": sum.declared.max(sum.limit.unwrap_or(1)),
        "plan_hash": hex(&sum.plan_hash),
    };
    Ok(Some(listing(fields, None)))
}

fn half(path: &Path) -> Result<Option<Report>> {
    let saved = read_saved(path)?;
    let half = Measurement::open(&saved)?;
    Ok(half.half().map(|(server, reports)| {
        let fields = object! {
            "kind": "half",
            "server": server_name(server),
            "tag": String::from_utf8_lossy(half.tag()),
            "period_id": half.period_id().map(|id| hex(&id)),
            "reports": reports,
            "report_set": half.report_set().map(|set| format!("{set:016x}")),
            "plan_hash": hex(half.plan_hash()),
        };
        listing(fields, Some(half.guarantee().into()))
    }))
}

fn secret_key(path: &Path) -> Result<Option<Report>> {
    SecretKey::open(&Zeroizing::new(read_saved(path)?))?;
    Ok(Some(listing(object! { "kind": "secret key" }, None)))
}

fn public_key(path: &Path) -> Result<Option<Report>> {
    let saved = read_saved(path)?;
    PublicKey::open(&saved)?;
    Ok(Some(listing(object! { "kind": "public key", "fingerprint": fingerprint(&saved) }, None)))
}

fn listing(mut fields: Object, promise: Option<Promise>) -> Report {
    let row = |(name, value): (&String, &Value)| {
        let shown = match value {
            Value::String(text) if matches!(&**name, "tag" | "period") => quoted(text),
            Value::String(text) => text.clone(),
            other => other.to_string(),
        };
        [name.replace('_', " "), shown]
    };
    let mut rows: Vec<_> = fields.iter().map(row).collect();
    if let Some(promise) = promise {
        rows.push(["guarantee".into(), promise.sentence()]);
        fields.extend(object! { "guarantee": promise.to_json() });
    }
    Report::new(fields, Body::Text(table(&rows)))
}
