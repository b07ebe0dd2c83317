//! `--plot`: pictures as SVG.

mod answers;
mod heat_map;
mod history;
mod lines;
mod methods;
mod over_steps;
mod panel;

use std::path::Path;

use crate::error::Error;
use plotters::coord::Shift;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

pub use answers::answers;
pub use methods::{Curve, methods};
pub use over_steps::{Look, Point, Series, over_steps};

use crate::error::{Result, wrong};
use crate::files::{Content, Files, Output};

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;
type Drawn<T = ()> = std::result::Result<T, DrawingAreaErrorKind<std::io::Error>>;

const FONT: &str = "sans-serif";
const INK: RGBColor = RGBColor(40, 44, 52);
const GRID: RGBColor = RGBColor(228, 231, 235);
/// The first seven are Okabe and Ito's, which stay apart for colour-blind readers.
const COLOURS: [RGBColor; 10] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
    INK,
    RGBColor(150, 150, 150),
    RGBColor(120, 40, 140),
    RGBColor(140, 130, 30),
];
const TITLE_HEIGHT: u32 = 58;

pub fn open(files: &mut Files, path: &Path) -> Result<Output> {
    if path.extension().is_some_and(|extension| !extension.eq_ignore_ascii_case("svg")) {
        return Err(wrong("--plot draws SVG only", "end the name in .svg").in_file(path));
    }
    files.output(path, Content::Report)
}

/// A picture with a title and a line under it; `draw` fills the rest.
fn picture(
    size: (u32, u32),
    title: &str,
    subtitle: &str,
    draw: impl FnOnce(&Area) -> Drawn,
) -> Result<String> {
    let mut svg = String::new();
    let drawn = (|| {
        let page = SVGBackend::with_string(&mut svg, (size.0, size.1 + TITLE_HEIGHT)).into_drawing_area();
        page.fill(&WHITE)?;
        page.draw_text(title, &style(22, HPos::Left), (20, 22))?;
        page.draw_text(subtitle, &style(15, HPos::Left), (20, 46))?;
        draw(&page.split_vertically(TITLE_HEIGHT).1)?;
        page.present()
    })();
    drawn.map_err(|error| Error::failure(format!("drawing failed: {error}")))?;
    Ok(svg)
}

fn style(size: u32, side: HPos) -> TextStyle<'static> {
    (FONT, size).into_font().color(&INK).pos(Pos::new(side, VPos::Center))
}

/// A user's text, cut to fit. The back end escapes markup, but XML has no way to write control characters.
fn shown(text: &str, most: usize) -> String {
    let visible = |letter: char| {
        if letter.is_control() || matches!(letter, '\u{FFFE}' | '\u{FFFF}') { ' ' } else { letter }
    };
    let mut short: String = text.chars().take(most).map(visible).collect();
    if text.chars().nth(most).is_some() {
        short.push('…');
    }
    short
}
