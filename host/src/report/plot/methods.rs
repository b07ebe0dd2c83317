//! Error against the budget, for methods and baselines.

use plotters::prelude::*;
use plotters::style::text_anchor::HPos;

use super::{COLOURS, FONT, GRID, INK, picture, style};
use crate::error::Result;
use crate::report::words::number;

pub struct Curve {
    pub name: String,
    pub is_baseline: bool,
    /// Budgets and their errors, all positive.
    pub points: Vec<(f64, f64)>,
}

/// The first curve is drawn boldest. Put baselines last, so that their dashes show over a method that equals them.
pub fn methods(curves: &[Curve], subtitle: &str, budget_name: &str, error_name: &str) -> Result<String> {
    let range = |pick: fn(&(f64, f64)) -> f64| {
        let values = || curves.iter().flat_map(|curve| &curve.points).map(pick);
        values().reduce(f64::min).unwrap_or(1.0)..values().reduce(f64::max).unwrap_or(10.0)
    };
    let budgets = range(|point| point.0);
    let errors = range(|point| point.1);
    picture((900, 440), &format!("Error against {budget_name}"), subtitle, |page| {
        let mut chart = ChartBuilder::on(page)
            .margin(12)
            .margin_right(250)
            .x_label_area_size(50)
            .y_label_area_size(80)
            .build_cartesian_2d(
                (budgets.start / 1.02..budgets.end * 1.02).log_scale(),
                (errors.start / 1.2..errors.end * 1.2).log_scale(),
            )?;
        chart
            .configure_mesh()
            .bold_line_style(GRID)
            .light_line_style(GRID.mix(0.4))
            .label_style((FONT, 15, &INK))
            .x_label_formatter(&|&value| number(value))
            .y_label_formatter(&|&value| number(value))
            .x_desc(budget_name)
            .y_desc(error_name)
            .draw()?;
        for (index, curve) in curves.iter().enumerate() {
            let pen = COLOURS[index % COLOURS.len()].stroke_width(if index == 0 { 4 } else { 2 });
            let y = 24 + 26 * index as i32;
            let key = [(668, y), (700, y)];
            if curve.is_baseline {
                chart.draw_series(DashedLineSeries::new(curve.points.clone(), 6, 5, pen))?;
                page.draw(&plotters::element::DashedPathElement::new(key, 6, 5, pen))?;
            } else {
                chart.draw_series(LineSeries::new(curve.points.clone(), pen))?;
                page.draw(&PathElement::new(key, pen))?;
            }
            page.draw_text(&curve.name, &style(15, HPos::Left), (708, y))?;
        }
        Ok(())
    })
}
