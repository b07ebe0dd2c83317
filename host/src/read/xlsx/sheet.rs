//! TRUSTED: the rows of one sheet, each cell by its own type and format.

use std::borrow::Cow;
use std::io::{Read, Seek};

use calamine::{DataRef, ExcelDateTime, Reader, SheetType, SheetVisible, Xlsx, XlsxCellReader};

use super::archive;
use super::merges::Merges;
use crate::error::{Error, Result, listed, quoted, wrong};
use crate::read::guard::parsing;
use crate::records::Value;
use crate::text::names::NameIndex;
use crate::text::unpack::damaged;

const COLUMNS: u32 = 1 << 14;
const DAY: i64 = 86_400_000;

/// A file or bytes in memory, behind one type so that the parser is compiled once.
pub(super) trait Input: Read + Seek {}
impl<T: Read + Seek> Input for T {}

pub(super) struct Workbook {
    book: Xlsx<Box<dyn Input>>,
    /// The worksheets, in order, and the place of the one to read.
    names: Vec<String>,
    chosen: usize,
    has_merges: bool,
}

pub(super) struct Sheet<'a> {
    cells: XlsxCellReader<'a, Box<dyn Input>>,
    counts_from_1904: bool,
    /// The row that the last cell began.
    begun: Option<Row<'a>>,
    is_ended: bool,
    merges: Merges<'a>,
}

/// A row that the file has cells for, though they may be blank.
pub(super) struct Row<'a> {
    /// From 1, as a spreadsheet shows it.
    pub number: u64,
    /// Those that are not blank, each with its column, in order.
    pub cells: Vec<(usize, Cell<'a>)>,
}

#[derive(Clone, PartialEq)]
pub(super) enum Cell<'a> {
    Text(Cow<'a, str>),
    Typed(Value<'static>),
}

impl Workbook {
    /// The sheet is chosen by its name or its place. If its content had a say, a record could choose.
    pub fn open(
        mut file: Box<dyn Input>,
        sheet: Option<&str>,
        proceed: &dyn Fn() -> Result<()>,
    ) -> Result<Self> {
        let has_merges = archive::check(&mut file, proceed)?;
        let book: Xlsx<_> = parsing(|| Xlsx::new(file))?;
        let sheets: Vec<_> =
            book.sheets_metadata().iter().filter(|sheet| sheet.typ == SheetType::WorkSheet).collect();
        let names: Vec<String> = sheets.iter().map(|sheet| sheet.name.clone()).collect();
        let chosen = match sheet {
            Some(name) => NameIndex::new(&names).find(name).first().copied(),
            None => sheets.iter().position(|sheet| sheet.visible == SheetVisible::Visible),
        };
        let chosen = chosen.ok_or_else(|| {
            let which = sheet.map_or("that is not hidden".into(), quoted);
            wrong(
                format!("there is no sheet {which} among {}", listed(names.iter().map(String::as_str))),
                "name one with --sheet",
            )
        })?;
        Ok(Self { book, names, chosen, has_merges })
    }

    /// What to add to a fault that may come from reading the wrong sheet.
    pub fn other_sheets(&self) -> impl Fn(Error) -> Error + use<> {
        let others = self.names.iter().filter(|&name| *name != self.names[self.chosen]).map(String::as_str);
        let hint = format!(
            "read another sheet than {} with --sheet: {}",
            quoted(&self.names[self.chosen]),
            listed(others)
        );
        let has_others = self.names.len() > 1;
        move |error| if has_others { error.with_other_fix(&hint) } else { error }
    }

    pub fn sheet(&mut self) -> Result<Sheet<'_>> {
        let counts_from_1904 = self.book.has_1904_epoch();
        let Self { book, names, chosen, has_merges } = self;
        // They are listed after the cells, so finding them takes a pass of its own.
        let merges = has_merges.then(|| parsing(|| book.merge_cells_by_sheet_name(&names[*chosen])));
        let merges = Merges::new(merges.transpose()?.unwrap_or_default());
        let cells = parsing(move || { book }.worksheet_cells_reader(&names[*chosen]))?;
        Ok(Sheet { cells, counts_from_1904, begun: None, is_ended: false, merges })
    }
}

impl<'a> Sheet<'a> {
    pub fn next_row(&mut self) -> Result<Option<Row<'a>>> {
        while !self.is_ended {
            let Some(cell) = parsing(|| self.cells.next_cell())? else { break };
            let (row, column) = cell.get_position();
            let number = u64::from(row) + 1;
            let finished = self.begun.take_if(|begun| begun.number < number);
            let begun = self.begun.get_or_insert_with(|| Row { number, cells: Vec::new() });
            if begun.number != number || column >= COLUMNS || begun.width() > column as usize {
                return Err(damaged("its cells are out of order"));
            }
            begun.cells.extend(
                Cell::of(cell.get_value(), self.counts_from_1904).map(|cell| (column as usize, cell)),
            );
            if let Some(row) = finished {
                return Ok(Some(self.merges.fill(row)));
            }
        }
        self.is_ended = true;
        Ok(self.begun.take().map(|row| self.merges.fill(row)))
    }
}

impl<'a> Row<'a> {
    /// The number of columns up to the last that is not blank.
    pub fn width(&self) -> usize {
        self.cells.last().map_or(0, |(column, _)| column + 1)
    }

    pub fn cell(&self, column: usize) -> Option<&Cell<'a>> {
        self.cells.binary_search_by_key(&column, |&(own, _)| own).ok().map(|place| &self.cells[place].1)
    }
}

impl<'a> Cell<'a> {
    /// `None` for a blank. A formula has the value that was last worked out for it.
    fn of(data: &DataRef<'a>, counts_from_1904: bool) -> Option<Self> {
        let cell = match data {
            DataRef::Empty => return None,
            DataRef::SharedString(text) => Self::Text(Cow::Borrowed(text)),
            DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => {
                Self::Text(text.clone().into())
            }
            DataRef::Error(error) => Self::Text(error.to_string().into()),
            DataRef::Int(integer) => Self::Typed((*integer).into()),
            DataRef::Float(number) => Self::Typed((*number).into()),
            DataRef::Bool(flag) => Self::Typed((*flag).into()),
            DataRef::DateTime(serial) => time(serial, counts_from_1904),
        };
        Some(cell)
            .filter(|cell| !matches!(cell, Self::Text(text) if crate::text::names::trim(text).is_empty()))
    }

    pub fn value(&self) -> Value<'_> {
        match self {
            Self::Text(text) => Value::from(&**text),
            Self::Typed(value) => *value,
        }
    }
}

/// A time is a float of days, which can fall just short of midnight. Spreadsheets show it to the millisecond.
fn time(serial: &ExcelDateTime, counts_from_1904: bool) -> Cell<'static> {
    let days = serial.as_f64();
    if !(0.0..3e6).contains(&days) {
        return Cell::Typed(Value::Unreadable);
    }
    let ticks = (days * DAY as f64).round() as i64;
    let day_of_1970 = match ticks / DAY {
        day if day == 0 || serial.is_duration() => {
            let seconds = ticks / 1000;
            return Cell::Text(
                format!("{:02}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60).into(),
            );
        }
        _ if counts_from_1904 => 24_107,
        // The other system has a 29 February 1900, which never was.
        ..60 => 25_568,
        60 => return Cell::Typed(Value::Unreadable),
        _ => 25_569,
    };
    let ticks = ticks - day_of_1970 * DAY;
    Cell::Typed(match ticks % DAY {
        0 => Value::Date { days: ticks / DAY },
        _ => Value::LocalTime {
            seconds: ticks.div_euclid(1000),
            nanoseconds: ticks.rem_euclid(1000) as u32 * 1_000_000,
        },
    })
}
