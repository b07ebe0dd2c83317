//! A stream's error against its steps, beside that of fresh noise at each, or of a simulation.

use geodp::{SimulatedStep, Timeline};

use crate::error::Result;
use crate::report::Summary;
use crate::report::plot::{Look, Point, Series, over_steps};
use crate::report::timeline::steps_phrase;
use crate::report::words::{budget_phrase, grouped};

/// A longer stream's steps are drawn in this many runs,
const MOST_RUNS: u32 = 400;
/// each from this many of its steps.
const SAMPLES: u32 = 12;

/// The least accurate answer's, beside the best baseline's.
pub fn forecast(summary: &Summary, timeline: &Timeline) -> Result<String> {
    let promise = summary.promise;
    let first = summary.accuracy.max_variance / timeline.max_variance();
    let mut series = vec![curve("this plan", timeline, |step| first * timeline.variance_at(step))];
    let baselines = summary.plan.baselines(promise.loss, promise.neighbours, promise.contributions)?;
    if let Some(largest) = baselines.map(|baseline| baseline.max_variance).reduce(f64::min) {
        let summed = timeline.window().unwrap_or(timeline.steps());
        let fresh = |step: u32| largest * f64::from(step.min(summed)) / f64::from(summed);
        series.push(Series { look: Look::Dashes, ..curve("fresh noise each step", timeline, fresh) });
    }
    over_steps(&series, "Error at each step", &subtitle(summary, timeline), "largest standard error")
}

/// The root mean square over the answers.
pub fn simulated(summary: &Summary, timeline: &Timeline, seen: &[SimulatedStep; 3]) -> Result<String> {
    let queries = summary.plan.workload().queries() as f64;
    let first = seen[0].total_variance / timeline.variance_at(seen[0].step) / queries;
    let dot = |at: &SimulatedStep| {
        let error = |reach: f64| {
            ((at.mean_total_squared_error + reach * at.standard_error).max(0.0) / queries).sqrt()
        };
        Point { step: at.step, value: error(0.0), ends: [error(-1.96), error(1.96)] }
    };
    let series = [
        curve("stated", timeline, |step| first * timeline.variance_at(step)),
        Series {
            name: "simulated, 95% interval".into(),
            look: Look::Dots,
            points: seen.iter().map(dot).collect(),
        },
    ];
    let subtitle = format!("{}; not private", subtitle(summary, timeline));
    over_steps(&series, "Stated and real error", &subtitle, "typical error")
}

/// Pure noise jumps from step to step, so a run is drawn as its mean within a band. The first and last steps stand alone.
fn curve(name: &str, timeline: &Timeline, variance: impl Fn(u32) -> f64) -> Series {
    let last = timeline.steps();
    let length = last.div_ceil(MOST_RUNS);
    let run = |start: u32| {
        let end = last.min(start + length - 1);
        let variances: Vec<f64> =
            (start..=end).step_by(length.div_ceil(SAMPLES) as usize).map(&variance).collect();
        let mean = variances.iter().sum::<f64>() / variances.len() as f64;
        let ends = [f64::min, f64::max].map(|pick| variances.iter().copied().fold(mean, pick).sqrt());
        Point { step: start.midpoint(end), value: mean.sqrt(), ends }
    };
    let alone = |step: u32| Point::exact(step, variance(step).sqrt());
    let runs = (2..last).step_by(length as usize).map(run);
    let points = [alone(1)].into_iter().chain(runs).chain((last > 1).then(|| alone(last))).collect();
    Series { name: name.to_owned(), look: Look::Line, points }
}

fn subtitle(summary: &Summary, timeline: &Timeline) -> String {
    let queries = summary.plan.workload().queries() as u64;
    let answers = format!("{} answer{}", grouped(queries), if queries == 1 { "" } else { "s" });
    let sums = timeline
        .window()
        .map_or("so far".to_owned(), |window| format!("of the last {}", steps_phrase(window)));
    format!("{answers} on the records {sums}; {} for all the steps", budget_phrase(summary.promise.loss))
}
