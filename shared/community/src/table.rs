//! Typed access to TOML tables. An unknown key or a value of the wrong type gives an error that
//! names its line.

use std::fmt::Display;
use std::path::PathBuf;
use std::sync::Arc;

use jiff::civil::Date;
use toml::Spanned;
use toml::de::{DeTable, DeValue};
use wattcommons_model::{Dates, DayKind, Holidays, TimeOfDay, Window};

use crate::document::{Document, KeyPosition, TablePosition};
use crate::error::InputError;

pub(crate) struct TomlTable<'a> {
    entries: &'a DeTable<'a>,
    pub place: TablePosition,
}

/// The value of a key, or one item of its list.
#[derive(Clone, Copy)]
pub(crate) struct TomlValue<'a> {
    name: &'static str,
    raw: &'a Spanned<DeValue<'a>>,
    owner: &'a TablePosition,
}

impl<'a> TomlTable<'a> {
    pub fn new(entries: &'a DeTable<'a>, place: TablePosition) -> Self {
        Self { entries, place }
    }

    /// Refuses any key that is not in `known`, and records the position of each key for later
    /// errors.
    pub fn with_keys(mut self, known: &[&'static str]) -> Result<Self, InputError> {
        self.place.keys.clear();
        for key in self.entries.keys() {
            let (written, offset) = (key.get_ref().as_ref(), key.span().start);
            let Some(name) = known.iter().find(|name| **name == written) else {
                let fix = match nearest(written, known) {
                    Some(name) => format!("did you mean `{name}`?"),
                    None => format!("remove it, or use one of `{}`", known.join("`, `")),
                };
                return Err(self.place.at(Some(offset)).fault(format_args!(
                    "`{}` is not a key here: {fix}",
                    written.escape_debug()
                )));
            };
            self.place.keys.push((name, offset));
        }
        Ok(self)
    }

    /// Sets the name by which error messages refer to this table.
    pub fn called(mut self, name: impl Display) -> Self {
        self.place.within = name.to_string().into();
        self
    }

    /// The table's own keys and values, as written.
    pub fn entries(&self) -> &'a DeTable<'a> {
        self.entries
    }

    pub fn get(&self, name: &'static str) -> Option<TomlValue<'_>> {
        self.entries.get(name).map(|raw| TomlValue {
            name,
            raw,
            owner: &self.place,
        })
    }

    /// Returns the value of a required key. `example` is a value that the error suggests if the key
    /// is missing.
    pub fn need(&self, name: &'static str, example: &str) -> Result<TomlValue<'_>, InputError> {
        self.get(name)
            .ok_or_else(|| self.place.missing(name, example))
    }

    pub fn optional<'t, T>(
        &'t self,
        name: &'static str,
        read: impl FnOnce(TomlValue<'t>) -> Result<T, InputError>,
    ) -> Result<Option<T>, InputError> {
        self.get(name).map(read).transpose()
    }

    /// Refuses a key that is known, but has no meaning beside the others.
    pub fn refuse(&self, name: &'static str, problem: &str) -> Result<(), InputError> {
        self.get(name)
            .map_or(Ok(()), |value| Err(value.fault(problem)))
    }

    pub fn window(&self) -> Result<Window, InputError> {
        Ok(Window {
            from: self.need("from", "\"18:00\"")?.clock()?,
            to: self.need("to", "\"23:00\"")?.clock()?,
        })
    }

    /// Reads the keys `days` and `months`.
    pub fn dates(&self) -> Result<Dates, InputError> {
        let month = |item: TomlValue<'_>| match item.whole() {
            Ok(month @ 1..=12) => Ok(month as u8),
            _ => Err(item.expected("a month's number from 1 to 12")),
        };
        let days = self.optional("days", |days| {
            let items =
                days.some_items("a list of days such as [\"sat\", \"sun\", \"holiday\"]")?;
            items.map(|it| it.one_of(&DayKind::NAMED)).collect()
        })?;
        let months = self.optional("months", |months| {
            let items = months.some_items("a list of months such as [12, 1, 2]")?;
            items.map(month).collect()
        })?;
        Ok(Dates {
            days: days.unwrap_or_default(),
            months: months.unwrap_or_default(),
        })
    }
}

impl<'a> TomlValue<'a> {
    pub fn raw(self) -> &'a DeValue<'a> {
        self.raw.get_ref()
    }

    pub fn key(self) -> KeyPosition {
        self.place().key(self.name)
    }

    pub fn fault(self, problem: impl Display) -> InputError {
        self.key().fault(problem)
    }

    /// Makes an error that says what the value is, and what it should be.
    pub fn expected(self, wanted: impl Display) -> InputError {
        let found = match self.raw() {
            DeValue::String(text) => format!("{text:?}"),
            DeValue::Integer(number) => number.to_string(),
            DeValue::Float(number) => number.to_string(),
            DeValue::Boolean(flag) => flag.to_string(),
            DeValue::Datetime(time) => time.to_string(),
            DeValue::Array(items) if items.is_empty() => "an empty list".into(),
            DeValue::Array(_) => "a list".into(),
            DeValue::Table(_) => "a table".into(),
        };
        self.fault(format_args!("is {found}, but must be {wanted}"))
    }

    pub fn number(self) -> Result<f64, InputError> {
        let number = match self.raw() {
            DeValue::Integer(whole) => i64::from_str_radix(whole.as_str(), whole.radix())
                .ok()
                .map(|whole| whole as f64),
            DeValue::Float(number) => number.as_str().parse().ok(),
            _ => return Err(self.expected("a number with no quotes or unit, such as 2.5")),
        };
        number
            .filter(|number| number.is_finite())
            .ok_or_else(|| self.expected("a finite number"))
    }

    pub fn whole(self) -> Result<u32, InputError> {
        if self.raw().is_str() {
            return Err(self.expected("a whole number with no quotes or unit, such as 15"));
        }
        let number = self.number()?;
        let whole = number as u32;
        (f64::from(whole) == number)
            .then_some(whole)
            .ok_or_else(|| self.expected(format_args!("a whole number from 0 to {}", u32::MAX)))
    }

    pub fn flag(self) -> Result<bool, InputError> {
        self.raw()
            .as_bool()
            .ok_or_else(|| self.expected("true or false, with no quotes"))
    }

    pub fn text(self) -> Result<&'a str, InputError> {
        self.raw()
            .as_str()
            .ok_or_else(|| self.expected("text in quotes"))
    }

    /// Text, or a meter's number typed without quotes.
    pub fn label(self) -> Result<&'a str, InputError> {
        match self.raw() {
            DeValue::Integer(number) if number.radix() == 10 => Ok(number.as_str()),
            _ => self.text(),
        }
    }

    pub fn path(self) -> Result<PathBuf, InputError> {
        match self.raw().as_str() {
            Some(named) if !named.is_empty() => Ok(self.owner.document.resolve(named)),
            _ => Err(self.expected("a path in quotes")),
        }
    }

    pub fn one_of<T: Copy>(self, options: &[(&'static str, T)]) -> Result<T, InputError> {
        let written = self.raw().as_str().unwrap_or_default();
        if let Some((_, option)) = options.iter().find(|(name, _)| *name == written) {
            return Ok(*option);
        }
        let names: Vec<_> = options.iter().map(|(name, _)| *name).collect();
        let hint = nearest(written, &names)
            .map(|name| format!(": did you mean {name:?}?"))
            .unwrap_or_default();
        Err(self.expected(format_args!("one of \"{}\"{hint}", names.join("\", \""))))
    }

    pub fn clock(self) -> Result<TimeOfDay, InputError> {
        let text = self.quoted_or_not();
        let without_seconds = text.strip_suffix(":00").filter(|rest| rest.contains(':'));
        without_seconds
            .unwrap_or(&text)
            .parse()
            .map_err(|_| self.expected("a time of day from \"00:00\" to \"24:00\""))
    }

    pub fn date(self) -> Result<Date, InputError> {
        Date::strptime("%Y-%m-%d", self.quoted_or_not())
            .ok()
            .filter(|date| date.year() >= 1900)
            .ok_or_else(|| self.expected("a date such as 2026-06-01"))
    }

    pub fn holidays(self) -> Result<Holidays, InputError> {
        const MOST: usize = 1_000;
        let items = self.items("a list such as [\"01-01\", 2026-04-06]")?;
        if items.len() > MOST {
            return Err(self.fault(format_args!("may list at most {MOST} dates")));
        }
        let holiday = |item: Self| {
            let wanted =
                "a date such as 2026-04-06, or a month and a day in quotes such as \"12-25\"";
            item.quoted_or_not()
                .parse()
                .map_err(|_| item.expected(wanted))
        };
        Ok(Holidays(items.map(holiday).collect::<Result<_, _>>()?))
    }

    /// Returns the items of a list. `wanted` describes the list in the error for any other kind of
    /// value.
    pub fn items(
        self,
        wanted: &str,
    ) -> Result<impl ExactSizeIterator<Item = Self> + use<'a>, InputError> {
        let items = self.raw().as_array().ok_or_else(|| self.expected(wanted))?;
        Ok(items.iter().map(move |raw| Self { raw, ..self }))
    }

    /// Returns the entries of a table whose keys are the user's own, such as households' ids.
    pub fn entries(self, wanted: &str) -> Result<Vec<(&'a str, Self)>, InputError> {
        let entries = self
            .raw()
            .as_table()
            .ok_or_else(|| self.expected(wanted))?
            .iter();
        Ok(entries
            .map(|(key, raw)| (key.get_ref().as_ref(), Self { raw, ..self }))
            .collect())
    }

    /// Returns the value as a table. `wanted` describes the table in the error for any other kind
    /// of value.
    pub fn table(self, wanted: &str) -> Result<TomlTable<'a>, InputError> {
        let entries = self.raw().as_table().ok_or_else(|| self.expected(wanted))?;
        Ok(TomlTable::new(entries, self.place()))
    }

    /// Returns the items of a list that must not be empty.
    fn some_items(self, wanted: &str) -> Result<impl Iterator<Item = Self> + use<'a>, InputError> {
        let items = self.items(wanted)?;
        match items.len() {
            0 => Err(self.expected(wanted)),
            _ => Ok(items),
        }
    }

    fn place(self) -> TablePosition {
        self.owner.at(Some(self.raw.span().start))
    }

    fn quoted_or_not(self) -> String {
        match self.raw() {
            DeValue::String(text) => text.to_string(),
            DeValue::Datetime(time) => time.to_string(),
            _ => String::new(),
        }
    }
}

/// The known word that `written` most resembles, if any does.
pub(crate) fn nearest<'k>(written: &str, known: &[&'k str]) -> Option<&'k str> {
    let written = written.to_lowercase();
    known
        .iter()
        .map(|word| (strsim::jaro_winkler(&written, &word.to_lowercase()), *word))
        .filter(|(likeness, _)| *likeness > 0.75)
        .max_by(|a, b| a.0.total_cmp(&b.0))
        .map(|(_, word)| word)
}

impl Document {
    /// Hands the file's top table to `read`.
    pub fn parse<T>(
        self: &Arc<Self>,
        read: impl FnOnce(TomlTable<'_>) -> Result<T, InputError>,
    ) -> Result<T, InputError> {
        let entries = DeTable::parse(self.text()).map_err(|error| {
            let offset = error.span().map(|span| span.start);
            let line = offset.and_then(|offset| self.text().lines().nth(self.line(offset) - 1));
            let shown: String = line.unwrap_or_default().trim().chars().take(80).collect();
            self.place(offset).fault(format_args!(
                "`{}` is not valid TOML: {}",
                shown.replace(char::is_control, " "),
                line.and_then(pasted_character).unwrap_or(error.message())
            ))
        })?;
        read(TomlTable::new(entries.get_ref(), self.place(None)))
    }
}

/// Explains a syntax error caused by a character that a web page or a word processor put in, and
/// that an editor hardly shows.
fn pasted_character(line: &str) -> Option<&'static str> {
    let before_text = line.split(['"', '\'', '#']).next()?;
    before_text.chars().find_map(|character| match character {
        '\u{a0}' | '\u{202f}' => Some("it holds a no-break space: type an ordinary one"),
        '“' | '”' | '„' | '‘' | '’' => Some("it holds curly quotes: type straight ones"),
        _ => None,
    })
}
