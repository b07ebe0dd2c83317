//! A stream's answers over time. Its state keeps only the latest, so the picture carries the earlier ones in a comment.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use serde::{Deserialize, Serialize};

use super::over_steps::{Look, Point, Series, over_steps};
use crate::error::Result;
use crate::files::is_stream;
use crate::report::answers::Answers;
use crate::report::words::hex;

pub const MOST_ANSWERS: usize = 8;
/// The steps are cut into at most this many runs, and the first of each is kept.
const MOST_RUNS: u32 = 512;
const MOST_BYTES: u64 = 4 << 20;
const START: &str = "<!-- geodp history ";
const END: &str = " -->";

#[derive(Serialize, Deserialize)]
struct History {
    plan_hash: String,
    /// Each step, with every answer between its interval's ends.
    steps: Vec<(u32, Vec<[f32; 3]>)>,
}

/// `earlier` is the file that it will replace. Anything there but this plan's own history is passed over.
pub fn draw(answers: &Answers, step: u32, earlier: &Path, title: &str, subtitle: &str) -> Result<String> {
    let release = &answers.release;
    let plan_hash = hex(answers.plan.strategy().hash());
    let now = (0..release.answers.len()).map(|query| {
        [release.lower[query], release.answers[query], release.upper[query]].map(|value| value as f32)
    });
    let now: Vec<[f32; 3]> = now.collect();
    let mut steps =
        read(earlier).filter(|own| own.plan_hash == plan_hash).map_or(Vec::new(), |own| own.steps);
    steps.retain(|(own, values)| *own < step && values.len() == now.len());
    steps.sort_by_key(|&(own, _)| own);
    let run = step.div_ceil(MOST_RUNS).next_power_of_two();
    steps.dedup_by_key(|&mut (own, _)| own / run);
    steps.push((step, now));

    let labels = answers.plan.labels.rows_at(0..release.answers.len());
    let series = labels.iter().map(|(&query, cells)| {
        let point = |(step, values): &(u32, Vec<[f32; 3]>)| {
            let [lower, value, upper] = values[query].map(f64::from);
            Point { step: *step, value, ends: [lower, upper] }
        };
        Series { name: cells.join(", "), look: Look::Line, points: steps.iter().map(point).collect() }
    });
    let svg = over_steps(&series.collect::<Vec<_>>(), title, subtitle, "answer")?;
    let history = serde_json::to_string(&History { plan_hash, steps }).expect("numbers always serialise");
    Ok(format!("{svg}{START}{history}{END}\n"))
}

fn read(path: &Path) -> Option<History> {
    let mut text = String::new();
    let path = Some(path).filter(|&path| path != Path::new("-") && !is_stream(path))?;
    File::open(path).ok()?.take(MOST_BYTES).read_to_string(&mut text).ok()?;
    let history: History = serde_json::from_str(text.rsplit_once(START)?.1.split_once(END)?.0).ok()?;
    let is_finite =
        history.steps.iter().flat_map(|(_, values)| values.as_flattened()).all(|value| value.is_finite());
    is_finite.then_some(history)
}
