//! Dates and clock times as people and portals write them, before any time zone is applied.

use jiff::civil::Date;

use crate::DateOrder;

/// A longer cell is no range of times.
const LONGEST_RANGE: usize = 120;

/// A date, a time of day, or both.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Stamp {
    pub date: Option<WrittenDate>,
    /// The time of day in seconds after midnight, up to 24:00.
    pub clock: Option<i64>,
    /// The UTC offset, in seconds ahead of UTC.
    pub offset: Option<i64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum WrittenDate {
    /// An unambiguous date, in days after 1 January 1970.
    Known(i64),
    /// Three numbers whose order the text does not show, and the mark between them.
    Unordered([i64; 3], u8),
}

/// A stamp, and its end if the cell holds a range.
pub fn parse(cell: &str) -> Option<(Stamp, Option<Stamp>)> {
    if let Some(stamp) = single(cell) {
        return Some((stamp, None));
    }
    range(cell)
}

/// Reads a cell as a start and an end. A dash, a slash or a short word of any language stands between
/// them.
pub fn range(cell: &str) -> Option<(Stamp, Option<Stamp>)> {
    if cell.len() > LONGEST_RANGE || !cell.contains(':') && cell.len() < 15 {
        return None;
    }
    let is_link = |word: &&str| {
        matches!(*word, "-" | "–" | "/" | "t/m")
            || (word.len() <= 5 && word.chars().all(char::is_alphabetic))
    };
    let words = cell.split_whitespace().filter(is_link);
    let mut links = words.chain(cell.rmatches(['-', '–', '/']));
    links.find_map(|link| {
        let at = link.as_ptr().addr() - cell.as_ptr().addr();
        let to = single(cell[at + link.len()..].trim())?;
        Some((single(cell[..at].trim())?, Some(to)))
    })
}

pub fn is_date(cell: &str) -> bool {
    parse(cell).is_some_and(|(stamp, _)| stamp.date.is_some())
}

/// Whether a cell is a time of day, with no date.
pub fn is_clock(cell: &str) -> bool {
    parse(cell).is_some_and(|(stamp, _)| stamp.date.is_none())
}

/// Parses a time that is written as a number: 20240131 with or without a time, Unix seconds or
/// milliseconds, or a spreadsheet's serial day. These look like any other number, so they are tried
/// only where a column's heading calls for a time.
pub fn parse_number(cell: &str) -> Option<Stamp> {
    let digits = cell.bytes().all(|byte| byte.is_ascii_digit());
    if digits && matches!(cell.len(), 8 | 12 | 14) {
        let part = |from, to| {
            cell.get(from..to)
                .map_or(Some(0), |part: &str| part.parse().ok())
        };
        let day = day_number(part(0, 4)?, part(4, 6)?, part(6, 8)?)?;
        let clock = seconds_of(part(8, 10)?, part(10, 12)?, part(12, 14)?)?;
        let date = Some(WrittenDate::Known(day));
        return Some(Stamp {
            date,
            clock: Some(clock),
            offset: None,
        });
    }
    let number: f64 = cell.replace(',', ".").parse().ok()?;
    let (seconds, offset) = match number {
        30_000.0..80_000.0 => ((number - 25_569.0) * 86_400.0, None),
        6e8..4e9 => (number, Some(0)),
        6e11..4e12 => (number / 1e3, Some(0)),
        _ => return None,
    };
    let seconds = seconds.round() as i64;
    let date = Some(WrittenDate::Known(seconds / 86_400));
    Some(Stamp {
        date,
        clock: Some(seconds % 86_400),
        offset,
    })
}

/// Parses a UTC offset such as "Z", "+01:00", "+0100", "UTC+1" or "(CEST)" into seconds.
pub fn parse_offset(text: &str) -> Option<i64> {
    let text = text.trim_start_matches('(').trim_end_matches(')');
    let signed = text.trim_start_matches("UTC").trim_start_matches("GMT");
    if let Some(size) = signed.strip_prefix(['+', '-']) {
        let mut rest = StampParser(size.as_bytes());
        let (hours, minutes) = match rest.number()? {
            (both, 4) => (both / 100, both % 100),
            (hours, _) if rest.eat(b":") => (hours, rest.number()?.0),
            (hours, _) => (hours, 0),
        };
        let seconds = seconds_of(hours, minutes, 0).filter(|_| hours <= 14 && rest.0.is_empty())?;
        return Some(if signed.starts_with('-') {
            -seconds
        } else {
            seconds
        });
    }
    let hours = match text {
        "Z" | "z" | "UTC" | "GMT" | "WET" => 0,
        "CET" | "MEZ" | "WEST" | "BST" => 1,
        "CEST" | "MESZ" | "EET" => 2,
        "EEST" => 3,
        _ => return None,
    };
    Some(hours * 3_600)
}

impl WrittenDate {
    /// Days after 1 January 1970, if the date exists when read in this order.
    pub fn day(self, order: DateOrder) -> Option<i64> {
        let (year, month, day) = match (self, order) {
            (Self::Known(day), _) => return Some(day),
            (Self::Unordered([day, month, year], _), DateOrder::Dmy)
            | (Self::Unordered([month, day, year], _), DateOrder::Mdy)
            | (Self::Unordered([year, month, day], _), DateOrder::Ymd) => (year, month, day),
        };
        day_number(full_year(year), month, day)
    }

    /// Returns the orders of day, month and year that are used with this date's separator. Nobody
    /// puts the month first between dots.
    pub fn orders(self) -> &'static [DateOrder] {
        match self {
            Self::Unordered(_, b'.') => &[DateOrder::Dmy],
            Self::Unordered(_, b'/') => &[DateOrder::Dmy, DateOrder::Mdy],
            _ => &[DateOrder::Dmy, DateOrder::Mdy, DateOrder::Ymd],
        }
    }
}

fn single(cell: &str) -> Option<Stamp> {
    let mut rest = StampParser(cell.as_bytes());
    let mut stamp = Stamp::default();
    if !cell.bytes().take(3).any(|byte| byte == b':') {
        stamp.date = Some(rest.date()?);
        if rest.0.is_empty() {
            return Some(stamp);
        }
        // The last two bytes are a no-break space.
        rest.skip(b"Tt ,-_\xc2\xa0");
    }
    stamp.clock = Some(rest.clock()?);
    // A zone's name in square brackets adds nothing to the offset before it.
    let tail = str::from_utf8(rest.0).ok()?.trim();
    let offset = tail.split_once('[').map_or(tail, |(offset, _)| offset);
    // An offset needs a date, because "00:00-01:00" alone is a range of times.
    if !tail.is_empty() {
        stamp.offset = Some(parse_offset(offset).filter(|_| stamp.date.is_some())?);
    }
    Some(stamp)
}

fn full_year(year: i64) -> i64 {
    match year {
        0..70 => year + 2000,
        70..100 => year + 1900,
        _ => year,
    }
}

fn day_number(year: i64, month: i64, day: i64) -> Option<i64> {
    const EPOCH: Date = Date::constant(1970, 1, 1);
    let year = (1900..=2200).contains(&year).then_some(year as i16)?;
    let date = Date::new(year, month.try_into().ok()?, day.try_into().ok()?).ok()?;
    Some(date.duration_since(EPOCH).as_secs() / 86_400)
}

fn seconds_of(hour: i64, minute: i64, second: i64) -> Option<i64> {
    let seconds = hour * 3_600 + minute * 60 + second;
    (minute < 60 && second < 60 && seconds <= 86_400).then_some(seconds)
}

/// The text that is still to be read.
struct StampParser<'a>(&'a [u8]);

impl StampParser<'_> {
    fn date(&mut self) -> Option<WrittenDate> {
        const MARKS: &[u8] = b"-/. ,";
        let known = |year, month, day| day_number(year, month, day).map(WrittenDate::Known);
        if let Some(month) = self.month() {
            let day = self.skip(MARKS).number()?.0;
            return known(full_year(self.skip(MARKS).number()?.0), month, day);
        }
        let (first, digits) = self.number()?;
        let mark = *self.0.first().filter(|mark| MARKS.contains(mark))?;
        let named = self.skip(MARKS).month();
        let second = named.or_else(|| Some(self.number()?.0))?;
        if named.is_none() && (!b"-/.".contains(&mark) || self.0.first() != Some(&mark)) {
            return None;
        }
        let (third, last_digits) = self.skip(MARKS).number()?;
        match (digits, named, last_digits) {
            (4, _, 1 | 2) => known(first, second, third),
            (1 | 2, Some(_), 2 | 4) => known(full_year(third), second, first),
            (1 | 2, None, 2 | 4) => Some(WrittenDate::Unordered([first, second, third], mark)),
            _ => None,
        }
    }

    fn month(&mut self) -> Option<i64> {
        const MONTHS: &[u8] = b"janfebmaraprmayjunjulaugsepoctnovdec";
        let letters = self
            .0
            .iter()
            .take_while(|byte| byte.is_ascii_alphabetic())
            .count();
        let start = self.0[..letters].get(..3)?;
        let month = MONTHS
            .chunks(3)
            .position(|name| name.eq_ignore_ascii_case(start))?;
        self.0 = &self.0[letters..];
        Some(month as i64 + 1)
    }

    fn clock(&mut self) -> Option<i64> {
        let mut hour = self.number()?.0;
        let minute = self.eat(b":").then(|| self.number())??.0;
        let second = if self.eat(b":") { self.number()?.0 } else { 0 };
        let mut rounding = 0;
        if self.eat(b".") || self.eat(b",") {
            rounding = i64::from(*self.0.first()? >= b'5');
            self.skip(b"0123456789");
        }
        self.skip(b" ");
        for (half, hours) in [(b"am", 0), (b"pm", 12)] {
            if self.eat(half) {
                hour = (1..=12).contains(&hour).then_some(hour % 12 + hours)?;
            }
        }
        Some(seconds_of(hour, minute, second)? + rounding)
    }

    /// A number of up to four digits, and how many they are.
    fn number(&mut self) -> Option<(i64, usize)> {
        let count = self
            .0
            .iter()
            .take_while(|byte| byte.is_ascii_digit())
            .count();
        let (digits, rest) = self.0.split_at((1..=4).contains(&count).then_some(count)?);
        self.0 = rest;
        let number = digits
            .iter()
            .fold(0, |sum, digit| sum * 10 + i64::from(digit - b'0'));
        Some((number, count))
    }

    fn eat(&mut self, word: &[u8]) -> bool {
        let found = self
            .0
            .get(..word.len())
            .is_some_and(|start| start.eq_ignore_ascii_case(word));
        if found {
            self.0 = &self.0[word.len()..];
        }
        found
    }

    fn skip(&mut self, marks: &[u8]) -> &mut Self {
        let count = self
            .0
            .iter()
            .take_while(|byte| marks.contains(byte))
            .count();
        self.0 = &self.0[count..];
        self
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spellings_of_one_instant_agree() {
        let instant = "2024-01-31T13:15:00Z"
            .parse::<jiff::Timestamp>()
            .unwrap()
            .as_second();
        for cell in [
            "2024-01-31T13:15:00.000Z",
            "2024-01-31 13:14:59.9999",
            "2024-01-31T18:45+0530",
            "2024-01-31T14:15:00+01:00[Europe/Vienna]",
            "2024/01/31 08:15 -05:00",
            "31.01.2024 14:15 (CET)",
            "31.1.24, 13:15",
            "31-Jan-2024 1:15 PM",
            "January 31, 2024 13:15 UTC",
            "202401311315",
            "1706706900",
            "1706706900000",
            "45322,55208333",
        ] {
            let stamp = single(cell).or_else(|| parse_number(cell)).expect(cell);
            let day = stamp.date.unwrap().day(DateOrder::Dmy).unwrap();
            let read = day * 86_400 + stamp.clock.unwrap() - stamp.offset.unwrap_or(0);
            assert_eq!(read, instant, "{cell}");
        }
    }

    #[test]
    fn other_text_is_no_stamp() {
        for cell in [
            "",
            "1.5",
            "1,234.56",
            "2024-02-30",
            "2024-01-31 24:01",
            "13:15 PM",
            "h001",
        ] {
            assert_eq!(parse(cell), None, "{cell}");
        }
    }
}
