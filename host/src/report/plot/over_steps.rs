//! Lines against a stream's steps.

use plotters::prelude::*;
use plotters::style::text_anchor::HPos;

use super::panel::{LETTER, span};
use super::{COLOURS, FONT, GRID, INK, picture, shown, style};
use crate::error::Result;
use crate::report::words::{grouped, number};

const WIDTH: u32 = 900;
/// Up to this many points each get a dot.
const MOST_DOTS: usize = 40;

pub struct Series {
    pub name: String,
    pub look: Look,
    pub points: Vec<Point>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Look {
    Line,
    Dashes,
    /// Each with a bar for its interval.
    Dots,
}

#[derive(Clone, Copy)]
pub struct Point {
    pub step: u32,
    pub value: f64,
    /// Its interval's ends, which may equal it.
    pub ends: [f64; 2],
}

impl Point {
    pub fn exact(step: u32, value: f64) -> Self {
        Self { step, value, ends: [value; 2] }
    }
}

/// Dashed lines set no scale, as a baseline may be thousands of times higher. They end where they leave the chart.
pub fn over_steps(series: &[Series], title: &str, subtitle: &str, value_name: &str) -> Result<String> {
    let solid = || series.iter().filter(|own| own.look != Look::Dashes).flat_map(|own| &own.points);
    let values = span(solid().flat_map(|point| [point.ends[0], point.value, point.ends[1]]));
    let has_dashes = series.iter().any(|own| own.look == Look::Dashes);
    let margin = 0.04 * (values.end - values.start);
    let bottom = if values.start < 0.0 { values.start - margin } else { 0.0 };
    let top = if has_dashes { 2.0 * values.end } else { values.end + margin };
    let last = f64::from(solid().map(|point| point.step).max().unwrap_or(1));
    let names: Vec<String> = series.iter().map(|own| shown(&own.name, 30)).collect();
    let letters = names.iter().map(|name| name.chars().count() as u32).max().unwrap_or(0);
    let legend = if series.len() > 1 { 76 + LETTER * letters } else { 40 };
    picture((WIDTH, 440), title, subtitle, |page| {
        let mut chart = ChartBuilder::on(page)
            .margin(12)
            .margin_right(legend)
            .x_label_area_size(50)
            .y_label_area_size(44 + LETTER * number(top.max(-bottom)).len().max(5) as u32)
            .build_cartesian_2d(0.0..1.01 * last.max(2.0), bottom..top)?;
        chart
            .configure_mesh()
            .disable_x_mesh()
            .x_labels(7)
            .y_labels(7)
            .max_light_lines(0)
            .bold_line_style(GRID)
            .label_style((FONT, 15, &INK))
            .x_label_formatter(&|&step| {
                if step.fract() == 0.0 { grouped(step as u64) } else { String::new() }
            })
            .y_label_formatter(&|&value| number(if value.abs() < 1e-9 * margin { 0.0 } else { value }))
            .x_desc("step")
            .y_desc(value_name)
            .draw()?;
        for (index, (own, colour)) in series.iter().zip(COLOURS).enumerate() {
            let at = |point: &Point, value: f64| (f64::from(point.step), value);
            let line = || own.points.iter().map(|point| at(point, point.value));
            let pen = colour.stroke_width(2);
            let (x, y) = ((WIDTH - legend + 16) as i32, 24 + 24 * index as i32);
            let key = [(x, y), (x + 26, y)];
            if own.look == Look::Dots || own.points.len() == 1 {
                let bar = |point: &Point| PathElement::new(point.ends.map(|end| at(point, end)), pen);
                chart.draw_series(own.points.iter().map(bar))?;
            } else if own.look == Look::Dashes {
                chart.draw_series(DashedLineSeries::new(up_to(top, line()), 6, 5, pen))?;
            } else {
                let lower = own.points.iter().map(|point| at(point, point.ends[0]));
                let upper = own.points.iter().rev().map(|point| at(point, point.ends[1]));
                chart
                    .draw_series([Polygon::new(lower.chain(upper).collect::<Vec<_>>(), colour.mix(0.25))])?;
                chart.draw_series(LineSeries::new(line(), pen))?;
            }
            if own.look != Look::Dashes && own.points.len() <= MOST_DOTS {
                chart.draw_series(line().map(|point| Circle::new(point, 3, colour.filled())))?;
            }
            if series.len() > 1 {
                match own.look {
                    Look::Line => page.draw(&PathElement::new(key, pen))?,
                    Look::Dashes => page.draw(&plotters::element::DashedPathElement::new(key, 6, 5, pen))?,
                    Look::Dots => page.draw(&Circle::new((x + 13, y), 3, colour.filled()))?,
                }
                page.draw_text(&names[index], &style(15, HPos::Left), (x + 34, y))?;
            }
        }
        Ok(())
    })
}

/// A rising line, as far as it meets `top`.
fn up_to(top: f64, line: impl Iterator<Item = (f64, f64)>) -> Vec<(f64, f64)> {
    let mut kept: Vec<(f64, f64)> = Vec::new();
    for (step, value) in line {
        if value > top {
            let crossing =
                |&(from, low): &(f64, f64)| (from + (step - from) * (top - low) / (value - low), top);
            kept.extend(kept.last().map(crossing));
            break;
        }
        kept.push((step, value));
    }
    kept
}
