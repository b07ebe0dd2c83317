//! A tile for each answer, where the groups are too many for lines.

use plotters::prelude::*;
use plotters::style::text_anchor::HPos;

use super::panel::{LETTER, Panel, longest, runs, span};
use super::{Area, Drawn, FONT, INK, shown, style};
use crate::report::words::number;

/// Beyond this many a side, neighbouring answers are drawn as one.
const MOST_TILES: usize = 128;

/// From near white to dark blue.
fn shade(fraction: f64) -> RGBColor {
    let mix = |light: f64, dark: f64| (light + (dark - light) * fraction.clamp(0.0, 1.0)) as u8;
    RGBColor(mix(247.0, 8.0), mix(251.0, 58.0), mix(255.0, 125.0))
}

pub fn draw(area: &Area, panel: &Panel) -> Drawn {
    let columns = panel.places.length;
    let rows = panel.groups.length;
    let mut tiles = Vec::new();
    for down in runs(rows, MOST_TILES) {
        for across in runs(columns, MOST_TILES) {
            let row_sum = |y| across.clone().map(|x| panel.answers[panel.query(y, x)]).sum::<f64>();
            let mean = down.clone().map(row_sum).sum::<f64>() / (down.len() * across.len()) as f64;
            tiles.push((
                [(across.start as f64, down.start as f64), (across.end as f64, down.end as f64)],
                mean,
            ));
        }
    }
    let values = span(tiles.iter().map(|tile| tile.1));
    let (width, height) = area.dim_in_pixel();
    let y_ticks = panel.group_ticks((height - 80) / 22);
    let mut chart = ChartBuilder::on(area)
        .margin(12)
        .margin_right(120)
        .x_label_area_size(56)
        .y_label_area_size(34 + LETTER * longest(&y_ticks))
        .build_cartesian_2d(0.0..columns as f64, 0.0..rows as f64)?;
    chart
        .configure_mesh()
        .disable_mesh()
        .x_labels(0)
        .y_labels(0)
        .label_style((FONT, 15, &INK))
        .x_desc(shown(&panel.places.heading, 40))
        .y_desc(shown(&panel.groups.heading, 30))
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
    for (place, text, below) in panel.place_ticks(chart.plotting_area().dim_in_pixel().0) {
        let (x, y) = pixel(place as f64 + 0.5, 0.0);
        area.draw_text(&text, &style(15, HPos::Center), (x, y + below))?;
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
