//! Templates, which escape every value, and the filters that write numbers and dates for people.

use anyhow::{Result, anyhow};
use jiff::civil::Date;
use minijinja::value::Serde;
use minijinja::{AutoEscape, Environment, Error, ErrorKind, UndefinedBehavior, Value};
use serde::Serialize;

use crate::chart::SvgChart;
use crate::numbers::fixed;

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
        let mut all = Environment::new();
        all.set_auto_escape_callback(|_| AutoEscape::Html);
        all.set_undefined_behavior(UndefinedBehavior::SemiStrict);
        // Debug mode is off, because it would quote members' data in errors that reach the log.
        all.set_debug(false);
        all.set_loader(move |wanted: &str| {
            let found = SHARED.iter().chain(own).find(|(name, _)| *name == wanted);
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
        all.add_function("plot", plot);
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
    Ok(date.strftime(format.unwrap_or("%a %-d %b %Y")).to_string())
}

/// Draws a chart as SVG that is not escaped. That is safe, because the chart's only text is numbers
/// and times that it writes itself.
fn plot(chart: Serde<SvgChart>) -> Result<Value, Error> {
    chart.0.draw().map(Value::from_safe_string).map_err(failed)
}

fn failed(cause: impl ToString) -> Error {
    Error::new(ErrorKind::InvalidOperation, cause.to_string())
}
