//! Line and bar charts, as data for the page's template.

use jiff::civil::Date;
use serde_json::{Value, json};
use wattcommons_web::STYLES;

use crate::table::rounded;

pub struct Chart {
    title: String,
    unit: String,
    kind: ChartKind,
    from_zero: bool,
    series: Vec<(String, Vec<Option<f64>>)>,
}

/// The x axis of a line chart.
pub struct XAxis {
    name: String,
    axis: Value,
    shape: &'static str,
}

enum ChartKind {
    Lines(XAxis),
    Bars(Vec<String>),
}

impl XAxis {
    /// An axis of local times, with a value for each slot. `stamps` are the slots' starts.
    pub fn slots(time_zone: &str, stamps: Vec<String>) -> Self {
        Self {
            name: format!("Local time, {time_zone}"),
            axis: json!({ "slots": stamps }),
            shape: "steps",
        }
    }

    /// Makes a numeric axis, for series that have a value at each of `numbers`, which must ascend.
    pub fn numbers(name: impl Into<String>, numbers: impl IntoIterator<Item = f64>) -> Self {
        Self {
            name: name.into(),
            axis: json!({ "numbers": numbers.into_iter().collect::<Value>() }),
            shape: "line",
        }
    }

    pub fn dates(dates: impl IntoIterator<Item = Date>) -> Self {
        Self {
            name: "Day".into(),
            axis: json!({ "dates": dates.into_iter().collect::<Vec<_>>() }),
            shape: "steps",
        }
    }
}

impl Chart {
    /// Starts a line chart. Up to eight series get styles of their own.
    pub fn lines(title: impl Into<String>, unit: impl Into<String>, across: XAxis) -> Self {
        Self::new(title.into(), unit.into(), ChartKind::Lines(across))
    }

    /// Starts a bar chart, which has a group for each label with a bar for each series.
    pub fn bars(
        title: impl Into<String>,
        unit: impl Into<String>,
        labels: impl IntoIterator<Item = impl Into<String>>,
    ) -> Self {
        let labels = labels.into_iter().map(Into::into).collect();
        Self::new(title.into(), unit.into(), ChartKind::Bars(labels))
    }

    pub fn series(
        mut self,
        name: impl Into<String>,
        values: impl IntoIterator<Item = impl Into<Option<f64>>>,
    ) -> Self {
        let values = values.into_iter();
        let values = values.map(|value| value.into().filter(|it| it.is_finite()));
        self.series.push((name.into(), values.collect()));
        self
    }

    /// Lets a line chart's y axis fit the data, without having to reach zero.
    pub fn without_zero(mut self) -> Self {
        self.from_zero = false;
        self
    }

    pub(crate) fn view(&self) -> Value {
        let styled = self.series.iter().zip(STYLES.iter().cycle());
        let mut view = match &self.kind {
            ChartKind::Lines(across) => {
                let series = styled.map(|((name, values), style)| {
                    json!({ "name": name, "style": style, "shape": across.shape, "values": values })
                });
                let series: Value = series.collect();
                json!({ "across": across.name, "x": across.axis, "zero": self.from_zero, "series": series })
            }
            ChartKind::Bars(labels) => {
                let series =
                    styled.map(|((name, _), style)| json!({ "name": name, "style": style }));
                json!({ "groups": self.groups(labels), "series": series.collect::<Value>() })
            }
        };
        (view["title"], view["unit"]) = (json!(self.title), json!(self.unit));
        view
    }

    fn new(title: String, unit: String, kind: ChartKind) -> Self {
        Self {
            title,
            unit,
            kind,
            from_zero: true,
            series: Vec::new(),
        }
    }

    /// Lays out the bars for the template, with each start and length in percent of the track.
    /// Figures are rounded so that the longest bar has three digits, unless all are whole numbers.
    fn groups(&self, labels: &[String]) -> Value {
        let all = || self.series.iter().flat_map(|it| it.1.iter().flatten());
        let low = all().copied().fold(0.0, f64::min);
        let high = all().copied().fold(0.0, f64::max);
        let span = if low < high { high - low } else { 1.0 };
        let decimals = match all().all(|value| value.fract() == 0.0) {
            true => 0,
            false => (2.0 - span.log10().floor()).clamp(0.0, 6.0) as u8,
        };
        let group = |(at, label): (usize, &String)| {
            let bars = self.series.iter().map(|(_, values)| {
                let value = values.get(at).copied().flatten();
                let length = value.unwrap_or(0.0);
                json!({
                    "figure": value.map_or("–".into(), |it| rounded(it, decimals)),
                    "start": rounded(100.0 * (length.min(0.0) - low) / span, 2),
                    "length": rounded(100.0 * length.abs() / span, 2),
                })
            });
            json!({ "label": label, "bars": bars.collect::<Value>() })
        };
        labels.iter().enumerate().map(group).collect()
    }
}
