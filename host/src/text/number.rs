//! Numbers as people write them: `1234.5`, `1.234,5`, `1 234,5`, `−3`, `3.0`.

use std::borrow::Cow;

use unicode_normalization::UnicodeNormalization;

use super::{Decimal, Delimiter};
use crate::error::{Error, Result, quoted};

/// What a number's spelling says about the decimal mark of its file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Clue {
    None,
    /// It can only be read with this decimal mark.
    Sure(Decimal),
    /// Like `1.234`: this mark may be decimal, or may group thousands.
    Doubtful(Decimal),
}

/// The rule for reading one file's numbers. It gives each a value from its own text alone.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Notation {
    pub decimal: Option<Decimal>,
    /// Semicolons between fields are the sign of a country that writes decimal commas.
    semicolons: bool,
    /// Whether `1.234` groups thousands among semicolons.
    by_custom: bool,
}

impl Notation {
    pub const PLAIN: Self = Self { decimal: None, semicolons: false, by_custom: false };

    pub fn new(decimal: Option<Decimal>, delimiter: Delimiter) -> Self {
        Self { decimal, semicolons: delimiter == Delimiter::SEMICOLON, by_custom: false }
    }

    /// Reads every doubtful number with the customary decimal mark.
    pub fn by_custom(self) -> Self {
        Self { by_custom: true, ..self }
    }

    /// The nearest double, which may be NaN or infinite.
    pub fn real(self, text: &str) -> Option<f64> {
        if self.decimal != Some(Decimal::Comma)
            && let Ok(value) = text.parse()
        {
            return Some(value);
        }
        self.respell(text)?.parse().ok()
    }

    /// An exact count, or why the text is not one.
    pub fn count(self, text: &str) -> std::result::Result<u64, &'static str> {
        if let Ok(count) = text.parse() {
            return Ok(count);
        }
        let plain =
            self.respell(text).filter(|plain| plain.parse::<f64>().is_ok()).ok_or("is not a number")?;
        let unsigned = plain.trim_start_matches(['+', '-']);
        if unsigned.starts_with(char::is_alphabetic) {
            return Err("is not a finite number");
        }
        let (mantissa, exponent) = unsigned.split_once(['e', 'E']).unwrap_or((unsigned, "0"));
        let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
        let digits = format!("{whole}{fraction}");
        let significant = digits.trim_end_matches('0');
        if significant.is_empty() {
            return Ok(0);
        }
        let exponent = exponent.parse::<f64>().map_or(0, |exponent| exponent as i32);
        let zeros = i64::from(exponent) + whole.len() as i64 - significant.len() as i64;
        if plain.starts_with('-') {
            Err("is negative")
        } else if zeros < 0 {
            Err("is not a whole number")
        } else {
            let scaled = |count: u64| count.checked_mul(10u64.checked_pow(zeros.try_into().ok()?)?);
            significant.parse().ok().and_then(scaled).ok_or("is over 2^64 - 1")
        }
    }

    fn customary(self) -> Decimal {
        if self.semicolons { Decimal::Comma } else { Decimal::Point }
    }

    /// The decimal mark that a number with this clue is read with.
    fn mark(self, clue: Clue) -> Decimal {
        self.decimal.unwrap_or(match clue {
            Clue::Sure(mark) => mark,
            Clue::Doubtful(mark) if self.by_custom || mark == Decimal::Comma => self.customary(),
            _ => Decimal::Point,
        })
    }

    /// The number as Rust would write it. Separators of thousands must stand where they belong.
    fn respell(self, text: &str) -> Option<String> {
        let text = to_ascii(text);
        let (decimal, thousands) = match self.mark(clue(&text)) {
            Decimal::Point => ('.', ','),
            Decimal::Comma => (',', '.'),
        };
        let unsigned = text.strip_prefix(['+', '-']).unwrap_or(&text);
        let sign = &text[..text.len() - unsigned.len()];
        let (whole, fraction) = unsigned.split_at(unsigned.find(decimal).unwrap_or(unsigned.len()));
        let separators = [thousands, ' ', '\''];
        if fraction.contains(separators) || (whole.contains(separators) && !is_grouped(whole, &separators)) {
            return None;
        }
        Some(format!("{sign}{}{}", whole.replace(separators, ""), fraction.replacen(decimal, ".", 1)))
    }
}

/// 0 or 1 for a truth value, as pandas, R and spreadsheets write them.
pub(crate) fn truth(text: &str) -> Option<f64> {
    ["false", "true"].iter().position(|word| text.eq_ignore_ascii_case(word)).map(|value| value as f64)
}

/// Turns wide digits, no-break spaces and typographic signs into their plain twins.
fn to_ascii(text: &str) -> Cow<'_, str> {
    if text.is_ascii() {
        return text.into();
    }
    let plain = |c: char| match c {
        '−' | '–' => '-',
        '’' => '\'',
        // Not superscripts or fractions, which would turn 10² into 102.
        '\u{ff01}'..='\u{ff5e}' => c.nfkc().next().unwrap_or(c),
        _ if c.is_whitespace() => ' ',
        _ => c,
    };
    text.chars().map(plain).collect()
}

fn is_grouped(whole: &str, separators: &[char]) -> bool {
    whole.split(separators).enumerate().all(|(index, group)| {
        let fits = if index == 0 {
            (1..=3).contains(&group.len()) && !group.starts_with('0')
        } else {
            group.len() == 3
        };
        fits && group.bytes().all(|byte| byte.is_ascii_digit())
    })
}

fn clue(text: &str) -> Clue {
    let Some(last) = text.bytes().rposition(|byte| byte == b'.' || byte == b',') else { return Clue::None };
    let symbol = char::from(text.as_bytes()[last]);
    let (mark, other) =
        if symbol == '.' { (Decimal::Point, Decimal::Comma) } else { (Decimal::Comma, Decimal::Point) };
    if text.len() - last != 4 {
        Clue::Sure(mark)
    } else if text[..last].contains(symbol) {
        Clue::Sure(other)
    } else if is_grouped(text.trim_start_matches(['+', '-']), &[symbol]) {
        Clue::Doubtful(mark)
    } else {
        Clue::Sure(mark)
    }
}

/// The clues of a whole file.
#[derive(Clone, Debug, Default)]
pub(crate) struct Evidence {
    /// Indexed by `Decimal`, as is `doubtful`.
    sure: [bool; 2],
    /// The first such number: the error to give if doubt remains.
    doubtful: [Option<Error>; 2],
    /// Whether some number has no mark at all.
    unmarked: bool,
}

impl Evidence {
    /// Takes note of a number. `locate` adds its place to an error.
    pub fn note(&mut self, text: &str, locate: impl FnOnce(Error) -> Error) {
        match clue(&to_ascii(text)) {
            Clue::None => self.unmarked = true,
            Clue::Sure(mark) => self.sure[mark as usize] = true,
            Clue::Doubtful(mark) => {
                self.doubtful[mark as usize].get_or_insert_with(|| {
                    let cause =
                        format!("the mark in {} may be decimal, or may group thousands", quoted(text));
                    locate(Error::input(cause).with_fix("pass --decimal point or --decimal comma"))
                });
            }
        }
    }

    pub fn merge(&mut self, other: Self) {
        self.unmarked |= other.unmarked;
        for (index, doubtful) in other.doubtful.into_iter().enumerate() {
            self.sure[index] |= other.sure[index];
            self.doubtful[index] =
                self.doubtful[index].take().into_iter().chain(doubtful).min_by_key(Error::line);
        }
    }

    /// The only decimal mark that the file surely uses.
    pub fn decimal(&self) -> Option<Decimal> {
        match self.sure {
            [true, false] => Some(Decimal::Point),
            [false, true] => Some(Decimal::Comma),
            _ => None,
        }
    }

    /// Refuses the file unless it bears out how `notation` reads its doubtful numbers.
    pub fn confirm(&self, notation: Notation) -> Result<()> {
        self.refuse_doubts(notation, |mark| match self.decimal() {
            Some(decimal) => decimal == notation.mark(Clue::Doubtful(mark)),
            None => mark == notation.customary() && self.sure == [false; 2],
        })
    }

    /// The same where there is no custom to go by, as a workbook has no delimiter.
    #[cfg(feature = "xlsx")]
    pub fn confirm_surely(&self, notation: Notation) -> Result<()> {
        self.refuse_doubts(notation, |mark| self.decimal() == Some(notation.mark(Clue::Doubtful(mark))))
    }

    /// The same for counts, which were read by custom. `1.000` beside `250` is too likely a thousand for that.
    pub fn confirm_counts(&self, notation: Notation) -> Result<()> {
        let customary = notation.customary();
        self.refuse_doubts(notation, |mark| match self.decimal() {
            Some(decimal) => decimal == customary,
            None => self.sure == [false; 2] && !(mark == customary && self.unmarked),
        })
    }

    fn refuse_doubts(&self, notation: Notation, is_borne_out: impl Fn(Decimal) -> bool) -> Result<()> {
        let doubt = |mark: Decimal| self.doubtful[mark as usize].clone().filter(|_| !is_borne_out(mark));
        let first = doubt(Decimal::Point).or_else(|| doubt(Decimal::Comma));
        first.filter(|_| notation.decimal.is_none()).map_or(Ok(()), Err)
    }
}

/// The value of a 16-bit float.
pub(crate) fn half_float(bits: u16) -> f64 {
    let fraction = f64::from(bits & 0x3FF);
    let size = match i32::from(bits >> 10 & 0x1F) {
        0 => fraction * 2f64.powi(-24),
        0x1F if fraction == 0.0 => f64::INFINITY,
        0x1F => f64::NAN,
        exponent => (1024.0 + fraction) * 2f64.powi(exponent - 25),
    };
    if bits >> 15 == 1 { -size } else { size }
}
