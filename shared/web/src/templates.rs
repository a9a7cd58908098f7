//! Templates, which escape every value, and the filters that write numbers and dates for people.

use std::fmt::Display;

use anyhow::{Result, anyhow};
use jiff::civil::Date;
use minijinja::value::{Kwargs, Serde};
use minijinja::{AutoEscape, Environment, Error, ErrorKind, UndefinedBehavior, Value};
use qrcode::{Color, QrCode};
use serde::Serialize;
use wattcommons_language::{number, translate};

use crate::chart::SvgChart;
use crate::numbers::{fixed, slot_labels};

pub(crate) const STYLE: &str = concat!(
    include_str!("../assets/page.css"),
    include_str!("../assets/cards.css"),
    include_str!("../assets/tables.css"),
    include_str!("../assets/forms.css"),
    include_str!("../assets/charts.css"),
    include_str!("../assets/media.css")
);
const SHARED: [(&str, &str); 5] = [
    ("style.css", STYLE),
    ("layout.html", include_str!("../templates/layout.html")),
    ("parts.html", include_str!("../templates/parts.html")),
    ("problem.html", include_str!("../templates/problem.html")),
    ("sign-in.html", include_str!("../templates/sign-in.html")),
];

#[derive(Clone)]
pub struct Templates(Environment<'static>);

impl Templates {
    /// Loads the shared templates and the caller's `own`, which are pairs of name and source.
    pub fn new(own: &'static [(&'static str, &'static str)]) -> Self {
        Self::of(own.to_vec())
    }

    pub fn of(own: Vec<(&'static str, &'static str)>) -> Self {
        let mut all = Environment::new();
        all.set_auto_escape_callback(|_| AutoEscape::Html);
        all.set_undefined_behavior(UndefinedBehavior::SemiStrict);
        // Debug mode is off, because it would quote members' data in errors that reach the log.
        all.set_debug(false);
        all.set_loader(move |wanted: &str| {
            let found = SHARED.iter().chain(&own).find(|(name, _)| *name == wanted);
            Ok(found.map(|(_, source)| (*source).to_owned()))
        });
        all.add_filter("fixed", fixed);
        all.add_filter("money", |value: Option<f64>| fixed(value, 2));
        // A lower bound stays one only if it is rounded down.
        all.add_filter("money_down", |value: Option<f64>| {
            fixed(value.map(|it| (it * 100.0 + 1e-6).floor() / 100.0), 2)
        });
        all.add_filter("count", count);
        all.add_filter("date", date);
        all.add_filter("number", |value: Value| {
            value.as_str().map_or_else(|| number(&value), str::to_owned)
        });
        all.add_filter("slot_labels", |stamps: Vec<String>| slot_labels(&stamps));
        all.add_function("t", t);
        all.add_function("plot", plot);
        all.add_function("qr", qr);
        Self(all)
    }

    pub fn render(&self, name: &str, page: &impl Serialize) -> Result<String> {
        let template = self.0.get_template(name);
        let html = template.and_then(|template| template.render(Serde(page)));
        html.map_err(|cause| anyhow!(cause).context(format!("cannot render {name}")))
    }
}

/// Formats a number with its noun in the singular or plural: "1 home", "2 homes".
fn count(number: f64, noun: &str) -> String {
    let ending = if number == 1.0 { "" } else { "s" };
    format!("{} {noun}{ending}", fixed(Some(number), 0))
}

fn date(text: &str, format: Option<&str>) -> Result<String, Error> {
    let date: Date = text.parse().map_err(failed)?;
    Ok(wattcommons_language::date(
        date,
        format.unwrap_or("%a %-d %b %Y"),
    ))
}

/// Translates a phrase. The result is escaped like any other text.
fn t(phrase: &str, values: Kwargs) -> Result<String, Error> {
    let values = values
        .args()
        .map(|name| Ok((name, values.get::<Value>(name)?)));
    let values = values.collect::<Result<Vec<_>, Error>>()?;
    Ok(translate(
        phrase,
        &Vec::from_iter(values.iter().map(|(name, it)| (*name, it as &dyn Display))),
    ))
}

/// Draws a QR code as SVG, which holds none of the text itself.
fn qr(text: &str) -> Result<Value, Error> {
    const MARGIN: usize = 4;
    let code = QrCode::new(text).map_err(failed)?;
    let (width, colours) = (code.width(), code.to_colors());
    let dark = colours
        .iter()
        .enumerate()
        .filter(|(_, it)| **it == Color::Dark);
    let path: String = dark
        .map(|(at, _)| format!("M{} {}h1v1h-1z", at % width + MARGIN, at / width + MARGIN))
        .collect();
    let side = width + 2 * MARGIN;
    Ok(Value::from_safe_string(format!(
        "<svg class=\"qr\" viewBox=\"0 0 {side} {side}\" role=\"img\" aria-label=\"QR\"><rect width=\"{side}\" height=\"{side}\"/><path d=\"{path}\"/></svg>"
    )))
}

/// Draws a chart as SVG that is not escaped. That is safe, because the chart's only text is numbers
/// and times that it writes itself.
fn plot(chart: Serde<SvgChart>) -> Result<Value, Error> {
    chart.0.draw().map(Value::from_safe_string).map_err(failed)
}

fn failed(cause: impl ToString) -> Error {
    Error::new(ErrorKind::InvalidOperation, cause.to_string())
}
