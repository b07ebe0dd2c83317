//! A line with its error band for each group, or for a few separate answers a bar each.

use plotters::prelude::*;
use plotters::style::text_anchor::HPos;

use super::panel::{LETTER, Panel, longest, runs, span};
use super::{Area, COLOURS, Drawn, FONT, GRID, INK, shown, style};
use crate::report::words::number;

/// Beyond this many, neighbouring answers are drawn as one.
const MOST_POINTS: usize = 1000;
const MOST_BARS: usize = 40;

struct Point {
    place: f64,
    lower: f64,
    answer: f64,
    upper: f64,
}

fn points(panel: &Panel, group: usize) -> Vec<Point> {
    let point = |run: std::ops::Range<usize>| {
        let queries = run.clone().map(|place| panel.query(group, place));
        Point {
            place: (run.start + run.end - 1) as f64 / 2.0,
            lower: queries.clone().map(|query| panel.lower[query]).fold(f64::INFINITY, f64::min),
            answer: queries.clone().map(|query| panel.answers[query]).sum::<f64>() / run.len() as f64,
            upper: queries.map(|query| panel.upper[query]).fold(f64::NEG_INFINITY, f64::max),
        }
    };
    runs(panel.places.length, MOST_POINTS).map(point).collect()
}

pub fn draw(area: &Area, panel: &Panel) -> Drawn {
    let length = panel.places.length;
    let lines: Vec<Vec<Point>> = (0..panel.groups.length).map(|group| points(panel, group)).collect();
    let values = span(lines.iter().flatten().flat_map(|point| [point.lower, point.upper]));
    let margin = 0.04 * (values.end - values.start);
    let legend = if lines.len() > 1 { draw_legend(area, panel)? } else { 30 };
    let mut chart = ChartBuilder::on(area)
        .margin(12)
        .margin_right(legend)
        .x_label_area_size(56)
        .y_label_area_size(44 + LETTER * number(values.end.max(-values.start)).len().max(5) as u32)
        .build_cartesian_2d(-0.5..length as f64 - 0.5, values.start - margin..values.end + margin)?;
    chart
        .configure_mesh()
        .disable_x_mesh()
        .x_labels(0)
        .y_labels(7)
        .max_light_lines(0)
        .bold_line_style(GRID)
        .label_style((FONT, 15, &INK))
        .y_label_formatter(&|&value| number(if value.abs() < 1e-9 * margin { 0.0 } else { value }))
        .x_desc(shown(&panel.places.heading, 60))
        .y_desc("answer")
        .draw()?;

    for (group, (line, colour)) in lines.iter().zip(COLOURS).enumerate() {
        if length <= MOST_BARS && !panel.is_cumulative || length == 1 {
            // Side by side, so that no group's bar hides another's.
            let shift = 0.6 * ((group as f64 + 0.5) / lines.len() as f64 - 0.5);
            chart.draw_series(line.iter().map(|point| {
                let ends = [point.lower, point.upper].map(|end| (point.place + shift, end));
                PathElement::new(ends, colour.stroke_width(2))
            }))?;
            let dot = |point: &Point| Circle::new((point.place + shift, point.answer), 3, colour.filled());
            chart.draw_series(line.iter().map(dot))?;
        } else {
            let lower = line.iter().map(|point| (point.place, point.lower));
            let upper = line.iter().rev().map(|point| (point.place, point.upper));
            chart.draw_series([Polygon::new(lower.chain(upper).collect::<Vec<_>>(), colour.mix(0.25))])?;
            let pen = colour.stroke_width(if length > 200 { 1 } else { 2 });
            chart.draw_series(LineSeries::new(line.iter().map(|point| (point.place, point.answer)), pen))?;
        }
    }
    let base = area.get_base_pixel();
    for (place, text, below) in panel.place_ticks(chart.plotting_area().dim_in_pixel().0) {
        let (x, y) = chart.backend_coord(&(place as f64, values.start - margin));
        area.draw_text(&text, &style(15, HPos::Center), (x - base.0, y - base.1 + below))?;
    }
    Ok(())
}

/// Down the right edge. Gives the width that it takes.
fn draw_legend(area: &Area, panel: &Panel) -> Drawn<u32> {
    let names = panel.group_ticks(panel.groups.length as u32);
    let heading = shown(&panel.groups.heading, 20);
    let width = 40 + (22 + LETTER * longest(&names)).max(LETTER * heading.chars().count() as u32);
    let left = area.dim_in_pixel().0 as i32 - width as i32 + 28;
    area.draw_text(&heading, &style(15, HPos::Left), (left, 20))?;
    for ((group, name), colour) in names.iter().zip(COLOURS) {
        let y = 42 + 20 * *group as i32;
        area.draw(&PathElement::new([(left, y), (left + 16, y)], colour.stroke_width(3)))?;
        area.draw_text(name, &style(15, HPos::Left), (left + 22, y))?;
    }
    Ok(width)
}
