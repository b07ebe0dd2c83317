//! A plan's error for a fleet, by who adds the noise.

use super::Summary;
use super::json::{Object, object};
use super::words::{grouped, number, table};

/// For each model: its name in JSON and in text, and how many times the whole noise is added.
fn models(devices: u32) -> [(&'static str, &'static str, f64); 3] {
    [
        ("central", "one trusted server", 1.0),
        ("two_servers", "two servers, with shares", 2.0),
        ("each_device", "noise on each device", devices.into()),
    ]
}

pub fn to_json(summary: &Summary, devices: u32) -> Object {
    let mut fields = object! { "devices": devices };
    for (key, _, times) in models(devices) {
        let variances = object! {
            "total_variance": times * summary.accuracy.total_variance,
            "max_variance": times * summary.accuracy.max_variance,
        };
        fields.insert(key.to_owned(), variances.into());
    }
    object! { "fleet": fields }
}

pub fn to_text(summary: &Summary, devices: u32) -> String {
    let heading =
        [format!("with {} devices", grouped(devices.into())), "typical error".into(), "at worst".into()];
    let rows = models(devices).map(|(_, name, times)| {
        let typical = summary.typical_error(times * summary.accuracy.total_variance);
        [name.to_owned(), number(typical), number((times * summary.accuracy.max_variance).sqrt())]
    });
    table(&[&[heading][..], &rows].concat())
}
