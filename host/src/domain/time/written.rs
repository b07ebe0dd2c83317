//! TRUSTED: times in the spellings that leave no doubt: ISO 8601, the year first, or the month as a word.

use chrono::{Datelike, Month, Months, NaiveDate, Weekday};

use crate::text::names;

pub(crate) const DAY: i64 = 86_400;
/// The days from the start of the era to 1970-01-01.
const EPOCH: i64 = 719_163;

/// A moment, or what a clock showed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Time {
    /// From 1970-01-01 00:00.
    pub seconds: i64,
    /// Whether it is a little after those seconds. Edges are whole seconds, so no more is needed.
    pub has_fraction: bool,
    /// Whether it is counted in UTC, and not on the clock of the column's zone.
    pub is_instant: bool,
}

impl Time {
    pub(super) fn on_clock(seconds: i64) -> Self {
        Self { seconds, has_fraction: false, is_instant: false }
    }

    /// Whether its year has four digits.
    #[inline(always)]
    pub fn is_in_calendar(self) -> bool {
        (-62_167_219_200..253_402_300_800).contains(&self.seconds)
    }
}

/// What a text stands for: a time of day, or all of a day, a week, a month or a year.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Written {
    pub start: Time,
    /// Zero for a time of day.
    pub days: i64,
}

impl From<Time> for Written {
    fn from(start: Time) -> Self {
        Self { start, days: 0 }
    }
}

impl Written {
    #[inline(always)]
    pub(super) fn days(first: NaiveDate, days: i64) -> Self {
        Self { start: Time::on_clock((i64::from(first.num_days_from_ce()) - EPOCH) * DAY), days }
    }

    pub(super) fn months(year: i32, month: u32, months: u32) -> Option<Self> {
        let first = NaiveDate::from_ymd_opt(year, month, 1)?;
        Some(Self::days(first, (first.checked_add_months(Months::new(months))? - first).num_days()))
    }

    /// Its last second.
    pub(super) fn last(self) -> Time {
        Time { seconds: self.start.seconds + (self.days * DAY - 1).max(0), ..self.start }
    }

    pub fn read(text: &str) -> Option<Self> {
        if text.is_ascii() {
            return Self::read_ascii(text.as_bytes());
        }
        let plain = names::fold(text).replace(['年', '月'], "-").replace('日', " ");
        Self::read_ascii(plain.trim_end_matches([' ', '-']).as_bytes())
    }

    fn read_ascii(text: &[u8]) -> Option<Self> {
        let mut rest = Cursor(text);
        let date = rest.year_first().or_else(|| {
            rest = Cursor(text);
            rest.with_month_name()
        });
        date.and_then(|date| date.at(rest.0)).or_else(|| Self::read_year_late(text))
    }

    /// `Sat May  2 08:15:00 2026` as C writes it, with any offset before or after the year.
    fn read_year_late(text: &[u8]) -> Option<Self> {
        let mut rest = Cursor(text);
        rest.weekday();
        let month = rest.month()?;
        let day_of_month = rest.gap().day_of_month()?;
        let mut words: Vec<&[u8]> = rest.0.strip_prefix(b" ")?.split(|&byte| byte == b' ').collect();
        let is_year = |word: &&[u8]| word.len() == 4 && word.iter().all(u8::is_ascii_digit);
        let at = words.iter().position(is_year).filter(|_| words[0].contains(&b':'))?;
        let year = Cursor(words.remove(at)).year()?;
        words.insert(0, b"");
        day(year, month, day_of_month)?.at(&words.join(&b' '))
    }

    /// A short cut for text that starts like `2026-05-01`, as nearly all does.
    #[inline]
    pub(super) fn read_plain(text: &[u8]) -> Option<Self> {
        let &[y1, y2, y3, y4, b'-', m1, m2, b'-', d1, d2, ref rest @ ..] = text else { return None };
        let year = 100 * two_digits(y1, y2)? + two_digits(y3, y4)?;
        day(year, two_digits(m1, m2)?, two_digits(d1, d2)?).filter(|_| !starts_with_digit(rest))?.at(rest)
    }

    /// This day at the time that `rest` gives, if it gives any.
    #[inline]
    pub(super) fn at(self, rest: &[u8]) -> Option<Self> {
        if rest.is_empty() {
            return Some(self);
        }
        let mut rest = Cursor(rest);
        let clock = rest.time_of_day().filter(|_| self.days == 1 && rest.0.is_empty())?;
        Some(Time { seconds: self.start.seconds + clock.seconds, ..clock }.into())
    }
}

/// The seconds east of UTC in `Z`, `UTC`, `+02`, `-0330` or `GMT+02:00`.
pub(super) fn offset(text: &str) -> Option<i64> {
    let mut rest = Cursor(text.as_bytes());
    rest.offset().filter(|_| rest.0.is_empty())
}

#[inline(always)]
fn two_digits(tens: u8, units: u8) -> Option<u32> {
    let tens = tens.wrapping_sub(b'0');
    let units = units.wrapping_sub(b'0');
    (tens < 10 && units < 10).then(|| 10 * u32::from(tens) + u32::from(units))
}

#[inline(always)]
fn day(year: u32, month: u32, day: u32) -> Option<Written> {
    NaiveDate::from_ymd_opt(year as i32, month, day).map(|date| Written::days(date, 1))
}

fn starts_with_digit(text: &[u8]) -> bool {
    text.first().is_some_and(u8::is_ascii_digit)
}

/// The text that is yet to be read.
struct Cursor<'a>(&'a [u8]);

impl<'a> Cursor<'a> {
    #[inline(always)]
    fn run(&mut self, belongs: impl Fn(&u8) -> bool) -> &'a [u8] {
        let (run, rest) = self.0.split_at(self.0.iter().take_while(|&byte| belongs(byte)).count());
        self.0 = rest;
        run
    }

    /// Takes this text, in any letter case, if it comes next.
    #[inline(always)]
    fn take(&mut self, word: &str) -> bool {
        let found =
            self.0.split_at_checked(word.len()).filter(|(own, _)| own.eq_ignore_ascii_case(word.as_bytes()));
        found.map(|(_, rest)| self.0 = rest).is_some()
    }

    #[inline(always)]
    fn pair(&mut self) -> Option<u32> {
        let &[tens, units, ref rest @ ..] = self.0 else { return None };
        two_digits(tens, units).inspect(|_| self.0 = rest)
    }

    /// One digit or two.
    #[inline(always)]
    fn short(&mut self) -> Option<u32> {
        self.pair().or_else(|| two_digits(b'0', *self.0.first()?).inspect(|_| self.0 = &self.0[1..]))
    }

    fn year(&mut self) -> Option<u32> {
        Some(100 * self.pair()? + self.pair()?)
    }

    fn digits_ahead(&self) -> usize {
        Cursor(self.0).run(u8::is_ascii_digit).len()
    }

    /// `2026`, `2026-05`, `2026/5/1`, `20260501`, `2026-W18-5` or `2026-121`.
    fn year_first(&mut self) -> Option<Written> {
        let year = self.year()?;
        if self.0.is_empty() {
            return Written::months(year as i32, 1, 12);
        }
        // Other runs of digits are likelier to be seconds since 1970.
        if matches!(self.digits_ahead(), 4 | 10) {
            return day(year, self.pair()?, self.pair()?);
        }
        if self.take("-W") || self.take("W") {
            let monday = NaiveDate::from_isoywd_opt(year as i32, self.pair()?, Weekday::Mon)?;
            if self.0.is_empty() {
                return Some(Written::days(monday, 7));
            }
            self.take("-");
            let weekday = self.short().filter(|weekday| (1..=7).contains(weekday))?;
            return Some(Written::days(monday.iter_days().nth(weekday as usize - 1)?, 1));
        }
        let mark = ["-", "/", "."].into_iter().find(|mark| self.take(mark))?;
        if mark == "-" && self.digits_ahead() == 3 {
            let ordinal = 10 * self.pair()? + self.short()?;
            return NaiveDate::from_yo_opt(year as i32, ordinal).map(|date| Written::days(date, 1));
        }
        let month = self.short().or_else(|| self.month())?;
        // `2026.10` may have been a number.
        if self.0.is_empty() && mark != "." {
            return Written::months(year as i32, month, 1);
        }
        self.take(mark).then_some(())?;
        day(year, month, self.short()?).filter(|_| !starts_with_digit(self.0))
    }

    /// `3 Apr 2026`, `03-APR-2026`, `Friday, April 3rd, 2026` or `April 2026`, in English.
    fn with_month_name(&mut self) -> Option<Written> {
        self.weekday();
        let leading = self.day_of_month();
        let month = self.gap().month()?;
        let Some(day_of_month) = leading.or_else(|| self.gap().day_of_month()) else {
            return Written::months(self.year()? as i32, month, 1);
        };
        day(self.gap().year()?, month, day_of_month).filter(|_| !starts_with_digit(self.0))
    }

    /// Passes over a weekday, if one comes next.
    fn weekday(&mut self) {
        let mut after = Cursor(self.0);
        if after.word::<Weekday>().is_some() {
            self.0 = after.gap().0;
        }
    }

    fn day_of_month(&mut self) -> Option<u32> {
        let day = (self.digits_ahead() <= 2).then(|| self.short())??;
        let _ = ["st", "nd", "rd", "th"].into_iter().any(|ending| self.take(ending));
        Some(day)
    }

    fn month(&mut self) -> Option<u32> {
        let mut short = Cursor(self.0);
        if short.run(u8::is_ascii_alphabetic).eq_ignore_ascii_case(b"sept") {
            self.0 = short.0;
            return Some(9);
        }
        self.word::<Month>().map(|month| month.number_from_month())
    }

    fn word<T: std::str::FromStr>(&mut self) -> Option<T> {
        str::from_utf8(self.run(u8::is_ascii_alphabetic)).ok()?.parse().ok()
    }

    fn gap(&mut self) -> &mut Self {
        self.run(|byte| b" ,.-/".contains(byte));
        self
    }

    /// What follows a date, as seconds from that day's 00:00.
    #[inline]
    fn time_of_day(&mut self) -> Option<Time> {
        let gap = self.run(|byte| matches!(byte, b'T' | b't' | b' ' | b',' | b'_' | b':'));
        let mut hour = self.short()?;
        let minute = self.sixtieths();
        let second = minute.and_then(|_| self.sixtieths());
        let mut has_fraction = false;
        if second.is_some() && (self.take(".") || self.take(",")) {
            let digits = Some(self.run(u8::is_ascii_digit)).filter(|digits| !digits.is_empty())?;
            has_fraction = digits.iter().any(|&digit| digit != b'0');
        }
        let mut offset = None;
        if !self.0.is_empty() {
            self.run(|&byte| byte == b' ');
            if let Some(half) = ["AM", "PM"].into_iter().position(|word| self.take(word)) {
                hour = (1..=12).contains(&hour).then_some(hour % 12 + 12 * half as u32)?;
                self.run(|&byte| byte == b' ');
            } else if minute.is_none() && !self.0.is_empty() && !gap.eq_ignore_ascii_case(b"T") {
                // Outside ISO 8601, `10-15` is a quarter past ten or a span, and not an hour with its offset.
                return None;
            }
            offset = if self.0.is_empty() { None } else { Some(self.offset()?) };
        }
        let is_whole = !gap.is_empty() || second.is_some();
        let minute = minute.unwrap_or(0);
        let second = second.unwrap_or(0);
        // A leap second belongs to the minute that it ends.
        let seconds = i64::from(3600 * hour + 60 * minute + second.min(59));
        let is_real = minute < 60 && second <= 60 && seconds + i64::from(has_fraction) <= DAY;
        (is_whole && is_real).then(|| Time {
            seconds: seconds - offset.unwrap_or(0),
            has_fraction,
            is_instant: offset.is_some(),
        })
    }

    /// Minutes or seconds, with or without a colon before them.
    #[inline(always)]
    fn sixtieths(&mut self) -> Option<u32> {
        let mut ahead = Cursor(self.0);
        ahead.take(":");
        ahead.pair().inspect(|_| self.0 = ahead.0)
    }

    fn offset(&mut self) -> Option<i64> {
        let is_named = self.take("Z") || self.take("UTC") || self.take("GMT");
        let mut seconds = 0;
        if let Some(sign) = [("+", 1), ("-", -1)].into_iter().find(|(mark, _)| self.take(mark)) {
            let hours = self.short().filter(|&hours| hours < 24)?;
            let minutes = self.sixtieths().unwrap_or(0);
            let rest = self.sixtieths().unwrap_or(0);
            seconds =
                (minutes.max(rest) < 60).then_some(sign.1 * i64::from(3600 * hours + 60 * minutes + rest))?;
        } else if !is_named {
            return None;
        }
        // Java and JavaScript add the zone's name, and Go its initials. The offset has said it all.
        match self.0 {
            b" AM" | b" PM" | b" (AM)" | b" (PM)" => {}
            [b'[', .., b']'] | [b' ', b'(', .., b')'] => self.0 = &[],
            [b' ', initials @ ..] if !is_named && initials.iter().all(u8::is_ascii_uppercase) => self.0 = &[],
            _ => {}
        }
        Some(seconds)
    }
}
