//! A page of answers: one titled panel for each table.

use std::path::Path;

use plotters::style::text_anchor::HPos;

use super::panel::Panel;
use super::{COLOURS, heat_map, history, lines, picture, shown, style};
use crate::error::Result;
use crate::report::answers::Answers;
use crate::report::statistics::first_queries;
use crate::report::timeline::steps_phrase;
use crate::report::words::{budget_phrase, grouped};

const MOST_PANELS: usize = 12;
/// Up to this many groups get a line each. CDFs seldom cross, so they can have one for every colour.
const MOST_LINES: usize = 8;
const PANEL_TITLE_HEIGHT: u32 = 30;

fn has_lines(panel: &Panel) -> bool {
    panel.groups.length <= if panel.is_cumulative { COLOURS.len() } else { MOST_LINES }
}

/// `path` is where it will go.
pub fn answers(answers: &Answers, path: &Path) -> Result<String> {
    let labels = &*answers.plan.labels;
    let firsts = if labels.terms().is_empty() { vec![0] } else { first_queries(labels) };
    let panel = |(term, &first)| Panel::new(labels, term, first, &answers.release);
    let panels: Vec<Panel> = firsts.iter().enumerate().take(MOST_PANELS).map(panel).collect();
    let given = labels.contents().and_then(|contents| contents.title.as_deref());
    let lone = (given.is_none() && panels.len() == 1).then(|| &*panels[0].title);
    let title = shown(given.or(lone).unwrap_or("Private answers"), 70);
    let subtitle = subtitle(answers, &panels, firsts.len());
    if let Some(step) = answers.step.filter(|_| answers.release.answers.len() <= history::MOST_ANSWERS) {
        return history::draw(answers, step, path, &title, &subtitle);
    }
    let size = if panels.len() == 1 { (800, 440) } else { (1300, 370 * panels.len().div_ceil(2) as u32) };
    picture(size, &title, &subtitle, |page| {
        let areas = page.split_evenly((panels.len().div_ceil(2), panels.len().min(2)));
        areas.iter().zip(&panels).try_for_each(|(area, panel)| {
            let (top, rest) = area.split_vertically(if lone.is_some() { 0 } else { PANEL_TITLE_HEIGHT });
            if lone.is_none() {
                top.draw_text(&shown(&panel.title, 56), &style(18, HPos::Left), (20, 20))?;
            }
            if has_lines(panel) { lines::draw(&rest, panel) } else { heat_map::draw(&rest, panel) }
        })
    })
}

fn subtitle(answers: &Answers, panels: &[Panel], tables: usize) -> String {
    let promise = answers.promise();
    let mut remarks = vec![format!("Private at {}", budget_phrase(promise.loss))];
    if let Some((step, timeline)) = answers.step.zip(answers.plan.timeline().ok().flatten()) {
        remarks.push(format!("step {} of {}", grouped(step.into()), grouped(timeline.steps().into())));
        remarks.extend(timeline.window().map(|window| format!("on the last {}", steps_phrase(window))));
    }
    if promise.total.is_some() {
        remarks.push("for changes that keep the public total".to_owned());
    }
    if panels.iter().any(has_lines) {
        let kind = if answers.options.simultaneous { "simultaneous " } else { "" };
        remarks.push(format!("{kind}95% intervals"));
    }
    if !promise.proven {
        remarks.push("unproven guarantee".to_owned());
    }
    if answers.release.report.fit.is_some() {
        remarks.push(format!("biased by projection {}", answers.options.projection.name()));
    }
    if tables > panels.len() {
        remarks.push(format!("the first {} of {} tables", panels.len(), grouped(tables as u64)));
    }
    remarks.join("; ")
}
