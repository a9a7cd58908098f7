//! The dates on which a window opens: days of the week, holidays and months.

use std::str::FromStr;

use jiff::civil::Date;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{TimeOfDay, Window};

/// The dates on which a window opens. An empty list sets no condition.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Dates {
    pub days: Vec<DayKind>,
    /// The months, from 1 for January.
    pub months: Vec<u8>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum DayKind {
    Mon,
    Tue,
    Wed,
    Thu,
    Fri,
    Sat,
    Sun,
    Holiday,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Holidays(pub Vec<Holiday>);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Holiday {
    /// `None` stands for every year.
    pub year: Option<i16>,
    pub month: i8,
    pub day: i8,
}

/// What a date counts as for one list of windows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CountedDate {
    pub kind: DayKind,
    pub month: u8,
}

/// The two dates on which a window that holds some part of a day can have opened.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct OpeningDates {
    pub yesterday: CountedDate,
    pub today: CountedDate,
}

impl Dates {
    pub fn is_every(&self) -> bool {
        self.days.is_empty() && self.months.is_empty()
    }

    pub fn names_holiday(&self) -> bool {
        self.days.contains(&DayKind::Holiday)
    }

    pub fn holds(&self, date: CountedDate) -> bool {
        (self.days.is_empty() || self.days.contains(&date.kind)) && self.holds_month(date.month)
    }

    fn holds_month(&self, month: u8) -> bool {
        self.months.is_empty() || self.months.contains(&month)
    }
}

impl DayKind {
    /// Each kind with its name in a file, from Monday on.
    pub const NAMED: [(&str, Self); 8] = [
        ("mon", Self::Mon),
        ("tue", Self::Tue),
        ("wed", Self::Wed),
        ("thu", Self::Thu),
        ("fri", Self::Fri),
        ("sat", Self::Sat),
        ("sun", Self::Sun),
        ("holiday", Self::Holiday),
    ];
}

impl Holidays {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Returns what a date counts as among the windows of one `list`. A holiday is never its
    /// weekday: it is a holiday if a window of that month names holidays, and otherwise a Sunday.
    pub fn count<'a>(&self, date: Date, list: impl IntoIterator<Item = &'a Dates>) -> CountedDate {
        let month = date.month().unsigned_abs();
        let is_today = |it: &Holiday| {
            (it.month, it.day) == (date.month(), date.day())
                && it.year.is_none_or(|year| year == date.year())
        };
        let provides = |dates: &Dates| dates.names_holiday() && dates.holds_month(month);
        let kind = if !self.0.iter().any(is_today) {
            DayKind::NAMED[usize::from(date.weekday().to_monday_zero_offset().unsigned_abs())].1
        } else if list.into_iter().any(provides) {
            DayKind::Holiday
        } else {
            DayKind::Sun
        };
        CountedDate { kind, month }
    }

    /// Returns what a date and the one before count as among the windows of one `list`.
    pub fn openings<'a>(
        &self,
        date: Date,
        list: impl Iterator<Item = &'a Dates> + Clone,
    ) -> OpeningDates {
        OpeningDates {
            yesterday: self.count(date.yesterday().unwrap_or(date), list.clone()),
            today: self.count(date, list),
        }
    }
}

impl FromStr for Holiday {
    type Err = jiff::Error;

    /// Parses a date such as `2026-04-06`, or a month and a day such as `12-25`.
    fn from_str(text: &str) -> Result<Self, jiff::Error> {
        let parse = |text: &str| Date::strptime("%Y-%m-%d", text);
        let (year, date) = match text.len() {
            // A leap year has every month and day.
            ..=5 => (None, parse(&format!("2000-{text}"))?),
            _ => parse(text).map(|date| (Some(date.year()), date))?,
        };
        Ok(Self {
            year,
            month: date.month(),
            day: date.day(),
        })
    }
}

impl OpeningDates {
    /// Whether a window that opens on `dates` holds this time of the day. A window that wraps past
    /// midnight belongs to the date on which it opens.
    pub fn holds(self, window: Window, dates: &Dates, clock: TimeOfDay) -> bool {
        let is_morning = window.wraps() && clock < window.to;
        window.holds(clock)
            && dates.holds(if is_morning {
                self.yesterday
            } else {
                self.today
            })
    }
}
