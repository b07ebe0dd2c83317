//! Answers with their error band, or as a heat map: one panel for each term.

use std::ops::Range;

use crate::workload::{Labels, Queries};
use geodp::owned::Release;
use plotters::prelude::*;
use plotters::style::text_anchor::HPos;

use super::{ACCENT, Area, Drawn, FONT, GRID, INK, picture, shown, style};
use crate::error::Result;
use crate::report::answers::Answers;
use crate::report::statistics::first_queries;
use crate::report::words::{budget_phrase, number};

const MOST_PANELS: usize = 12;
/// Beyond these, neighbouring answers are drawn as one.
const MOST_POINTS: usize = 1000;
const MOST_TILES: usize = 128;
/// Up to this many separate answers get a bar each, and not a line.
const MOST_BARS: usize = 40;
/// About how wide a letter of a label is, in pixels.
const LETTER: u32 = 8;

/// The queries of one term, as one run or as a grid.
struct Panel {
    first: usize,
    /// The axes that vary, each with its number of queries.
    sides: Vec<(usize, usize)>,
    is_cumulative: bool,
}

impl Panel {
    fn len(&self) -> usize {
        self.sides.iter().map(|side| side.1).product()
    }
}

fn panels(labels: &Labels) -> Vec<Panel> {
    if labels.terms().is_empty() {
        return vec![Panel { first: 0, sides: vec![(0, labels.queries() as usize)], is_cumulative: false }];
    }
    let panel = |(factors, first): (&Vec<(usize, Queries)>, usize)| {
        let sides = factors.iter().map(|(axis, queries)| (*axis, labels.count(*axis, queries) as usize));
        let is_cumulative = factors.iter().any(|(_, queries)| *queries == Queries::Prefix);
        Panel { first, sides: sides.filter(|side| side.1 > 1).collect(), is_cumulative }
    };
    labels.terms().iter().zip(first_queries(labels)).map(panel).collect()
}

pub fn answers(answers: &Answers) -> Result<String> {
    let labels = &*answers.plan.labels;
    let promise = answers.promise();
    let panels = panels(labels);
    let mut remarks = vec![budget_phrase(promise.loss)];
    if promise.total.is_some() {
        remarks.push("for changes that keep the public total".to_owned());
    }
    if !promise.proven {
        remarks.push("unproven guarantee".to_owned());
    }
    if answers.release.report.fit.is_some() {
        remarks.push(format!("biased by projection {}", answers.options.projection.name()));
    }
    if panels.len() > MOST_PANELS {
        remarks.push(format!("the first {MOST_PANELS} of {} tables", panels.len()));
    }
    let drawn = &panels[..panels.len().min(MOST_PANELS)];
    let title = match drawn.iter().all(|panel| panel.sides.len() == 2) {
        true => "Private answers",
        false if answers.options.simultaneous => "Private answers, with simultaneous 95% intervals",
        false => "Private answers, with 95% intervals",
    };
    let across = drawn.len().min(2);
    let down = drawn.len().div_ceil(2);
    let size = if drawn.len() == 1 { (800, 440) } else { (1100, 340 * down as u32) };
    picture(size, title, &remarks.join("; "), |page| {
        page.split_evenly((down, across)).iter().zip(drawn).try_for_each(|(area, panel)| {
            match panel.sides[..] {
                [rows, columns] => heat_map(area, labels, &answers.release, panel.first, [rows, columns]),
                _ => band(area, labels, &answers.release, panel),
            }
        })
    })
}

/// Cuts `0..length` into at most `most` runs.
fn runs(length: usize, most: usize) -> Vec<Range<usize>> {
    let step = length.div_ceil(most);
    (0..length).step_by(step).map(|start| start..length.min(start + step)).collect()
}

/// At most `most` places among `length`, a round number apart.
fn ticks(length: usize, most: u32) -> Vec<usize> {
    let mut steps = (0..).flat_map(|power| [1, 2, 5].map(|digit| digit * 10usize.pow(power)));
    let step = steps.find(|&step| length.div_ceil(step) <= most.max(1) as usize).unwrap_or(1);
    (0..length).step_by(step).collect()
}

/// Queries that lie `stride` apart.
#[derive(Clone, Copy)]
struct Line {
    first: usize,
    stride: usize,
    length: usize,
}

/// The labels on `axes` of a line of queries, for as many as fit in `room` pixels.
fn tick_labels(
    labels: &Labels,
    axes: &[usize],
    Line { first, stride, length }: Line,
    room: u32,
    across: bool,
) -> Vec<(usize, String)> {
    let name = |most| {
        let places = ticks(length, most);
        let rows = labels.rows_at(places.iter().map(|place| first + place * stride));
        let text = |place| {
            axes.iter().map(|&axis| &*rows[&(first + place * stride)][axis]).collect::<Vec<_>>().join(", ")
        };
        places.iter().map(|&place| (place, shown(&text(place), 18))).collect::<Vec<_>>()
    };
    if !across {
        return name(room / 22);
    }
    name(room / (LETTER * (longest(&name(room / 40)) + 2)))
}

fn longest(ticks: &[(usize, String)]) -> u32 {
    ticks.iter().map(|(_, text)| text.chars().count() as u32).max().unwrap_or(0)
}

/// The least and greatest of some values, never equal.
fn span(values: impl Iterator<Item = f64>) -> Range<f64> {
    let (least, most) = values
        .filter(|value| value.is_finite())
        .fold((0.0, 0.0), |(a, b): (f64, f64), value| (a.min(value), b.max(value)));
    // The plotting crate cannot place ticks on a narrower range.
    if most - least > 1e-15 { least..most } else { 0.0..1.0 }
}

fn band(area: &Area, labels: &Labels, release: &Release, panel: &Panel) -> Drawn {
    let first = panel.first;
    let length = panel.len();
    let header = labels.header();
    // Each is a place, then the lower end, the answer and the upper end.
    let points: Vec<[f64; 4]> = runs(length, MOST_POINTS)
        .into_iter()
        .map(|run| {
            let queries = first + run.start..first + run.end;
            [
                (run.start + run.end - 1) as f64 / 2.0,
                release.lower[queries.clone()].iter().copied().fold(f64::INFINITY, f64::min),
                release.answers[queries.clone()].iter().sum::<f64>() / run.len() as f64,
                release.upper[queries].iter().copied().fold(f64::NEG_INFINITY, f64::max),
            ]
        })
        .collect();
    let values = span(points.iter().flat_map(|point| [point[1], point[3]]));
    let margin = 0.04 * (values.end - values.start);
    let mut chart = ChartBuilder::on(area)
        .margin(12)
        .margin_right(30)
        .x_label_area_size(50)
        .y_label_area_size(44 + LETTER * number(values.end.max(-values.start)).len().max(5) as u32)
        .build_cartesian_2d(-0.5..length as f64 - 0.5, values.start - margin..values.end + margin)?;
    let axes: Vec<usize> = match &panel.sides[..] {
        [] => (0..header.len()).collect(),
        sides => sides.iter().map(|side| side.0).collect(),
    };
    chart
        .configure_mesh()
        .disable_x_mesh()
        .x_labels(0)
        .y_labels(7)
        .max_light_lines(0)
        .bold_line_style(GRID)
        .label_style((FONT, 15, &INK))
        .y_label_formatter(&|&value| number(if value.abs() < 1e-9 * margin { 0.0 } else { value }))
        .x_desc(shown(&axes.iter().map(|&axis| &*header[axis]).collect::<Vec<_>>().join(", "), 60))
        .y_desc("answer")
        .draw()?;

    if length <= MOST_BARS && !panel.is_cumulative || length == 1 {
        let bar = |&[x, lower, answer, upper]: &[f64; 4]| {
            (
                PathElement::new([(x, lower), (x, upper)], ACCENT.stroke_width(2)),
                Circle::new((x, answer), 3, ACCENT.filled()),
            )
        };
        let (lines, dots): (Vec<_>, Vec<_>) = points.iter().map(bar).unzip();
        chart.draw_series(lines)?;
        chart.draw_series(dots)?;
    } else {
        let edge = |which: usize| points.iter().map(move |point| (point[0], point[which]));
        chart.draw_series([Polygon::new(
            edge(1).chain(edge(3).rev()).collect::<Vec<_>>(),
            ACCENT.mix(0.25),
        )])?;
        chart.draw_series(LineSeries::new(edge(2), ACCENT.stroke_width(if length > 200 { 1 } else { 2 })))?;
    }
    let base = area.get_base_pixel();
    for (place, text) in tick_labels(
        labels,
        &axes,
        Line { first, stride: 1, length },
        chart.plotting_area().dim_in_pixel().0,
        true,
    ) {
        let (x, y) = chart.backend_coord(&(place as f64, values.start - margin));
        area.draw_text(&text, &style(15, HPos::Center), (x - base.0, y - base.1 + 14))?;
    }
    Ok(())
}

/// From near white to dark blue.
fn shade(fraction: f64) -> RGBColor {
    let mix = |light: f64, dark: f64| (light + (dark - light) * fraction.clamp(0.0, 1.0)) as u8;
    RGBColor(mix(247.0, 8.0), mix(251.0, 58.0), mix(255.0, 125.0))
}

/// The longer side runs across.
fn heat_map(
    area: &Area,
    labels: &Labels,
    release: &Release,
    first: usize,
    sides: [(usize, usize); 2],
) -> Drawn {
    let [slow, fast] = [(sides[0].0, sides[0].1, sides[1].1), (sides[1].0, sides[1].1, 1)];
    let ((x_axis, columns, x_stride), (y_axis, rows, y_stride)) =
        if slow.1 > fast.1 { (slow, fast) } else { (fast, slow) };
    let mut tiles = Vec::new();
    for down in runs(rows, MOST_TILES) {
        for across in runs(columns, MOST_TILES) {
            let row_sum =
                |y| across.clone().map(|x| release.answers[first + x * x_stride + y * y_stride]).sum::<f64>();
            let mean = down.clone().map(row_sum).sum::<f64>() / (down.len() * across.len()) as f64;
            tiles.push((
                [(across.start as f64, down.start as f64), (across.end as f64, down.end as f64)],
                mean,
            ));
        }
    }
    let (values, header, (width, height)) =
        (span(tiles.iter().map(|tile| tile.1)), labels.header(), area.dim_in_pixel());
    let y_ticks =
        tick_labels(labels, &[y_axis], Line { first, stride: y_stride, length: rows }, height - 80, false);
    let mut chart = ChartBuilder::on(area)
        .margin(12)
        .margin_right(120)
        .x_label_area_size(50)
        .y_label_area_size(34 + LETTER * longest(&y_ticks))
        .build_cartesian_2d(0.0..columns as f64, 0.0..rows as f64)?;
    chart
        .configure_mesh()
        .disable_mesh()
        .x_labels(0)
        .y_labels(0)
        .label_style((FONT, 15, &INK))
        .x_desc(shown(&header[x_axis], 40))
        .y_desc(shown(&header[y_axis], 30))
        .draw()?;
    let fraction = |value: f64| (value - values.start) / (values.end - values.start);
    chart.draw_series(
        tiles.iter().map(|&(corners, value)| Rectangle::new(corners, shade(fraction(value)).filled())),
    )?;

    let base = area.get_base_pixel();
    let pixel = |x: f64, y: f64| {
        let (x, y) = chart.backend_coord(&(x, y));
        (x - base.0, y - base.1)
    };
    for (place, text) in tick_labels(
        labels,
        &[x_axis],
        Line { first, stride: x_stride, length: columns },
        chart.plotting_area().dim_in_pixel().0,
        true,
    ) {
        let (x, y) = pixel(place as f64 + 0.5, 0.0);
        area.draw_text(&text, &style(15, HPos::Center), (x, y + 14))?;
    }
    for (place, text) in y_ticks {
        let (x, y) = pixel(0.0, place as f64 + 0.5);
        area.draw_text(&text, &style(15, HPos::Right), (x - 6, y))?;
    }
    let left = width as i32 - 104;
    let steps = 48;
    let level = |step: i32| pixel(0.0, rows as f64 * f64::from(step) / f64::from(steps)).1;
    for step in 0..steps {
        let colour = shade((f64::from(step) + 0.5) / f64::from(steps));
        area.draw(&Rectangle::new([(left, level(step + 1)), (left + 14, level(step))], colour.filled()))?;
    }
    for (step, value) in
        [(0, values.start), (steps / 2, values.start.midpoint(values.end)), (steps, values.end)]
    {
        area.draw_text(&number(value), &style(15, HPos::Left), (left + 20, level(step)))?;
    }
    Ok(())
}
