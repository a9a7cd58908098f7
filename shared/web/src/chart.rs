//! Charts as SVG, drawn by plotters. Colours, dashes and type come from the style sheet.

use std::ops::Range;

use anyhow::Result;
use jiff::civil::Date;
use plotters::prelude::*;
use serde::Deserialize;

use crate::numbers::fixed;

/// The number of drawing units in a pixel. plotters draws only on whole units, so several give
/// smoother lines.
const UNITS: u32 = 4;
/// One slot, day or move is this wide on the x axis.
const STEP: i64 = 20;
/// The sizes at which each chart is drawn, of which the style sheet shows the one that fits. Each
/// has its class, its size in pixels and its most x labels.
const SIZES: [(&str, (u32, u32), usize); 2] = [("wide", (520, 230), 9), ("narrow", (320, 200), 5)];
/// An axis of numbers is this wide.
const RULER: i64 = 10_000;
/// The CSS class of each `Style`, in the same order.
pub const STYLES: [&str; 8] = [
    "plan", "baseline", "metered", "bound", "fifth", "sixth", "seventh", "eighth",
];

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct SvgChart {
    x: Axis,
    series: Vec<ChartSeries>,
    /// Whether the y axis must reach zero.
    zero: bool,
}

#[derive(Deserialize)]
#[serde(rename_all = "lowercase")]
enum Axis {
    /// Each slot's start, in RFC 3339 with the local offset.
    Slots(Vec<String>),
    /// The 24 hours of a mean day.
    Hours,
    Dates(Vec<Date>),
    /// The whole number at which each value lies, such as a count of moves.
    Counts(Vec<u32>),
    /// The number at which each value lies, in ascending order.
    Numbers(Vec<f64>),
}

#[derive(Deserialize)]
struct ChartSeries {
    style: Style,
    #[serde(default)]
    shape: SeriesShape,
    /// The values to draw, with `None` for a gap.
    values: Vec<Option<f64>>,
    /// The upper edge of a `SeriesShape::Band`, whose lower edge is `values`.
    #[serde(default)]
    upper: Vec<Option<f64>>,
    /// A factor by which each value is multiplied.
    scale: Option<f64>,
}

/// The look of a series. Each style differs from the others in its dashes or its fill, as well as
/// in colour.
#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Style {
    Plan,
    Baseline,
    Metered,
    Bound,
    Fifth,
    Sixth,
    Seventh,
    Eighth,
}

#[derive(Clone, Copy, Default, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
enum SeriesShape {
    /// A value holds for its whole slot.
    #[default]
    Steps,
    /// Steps, filled down to zero.
    Area,
    /// Straight lines from point to point. A slot's value is drawn at the slot's end.
    Line,
    Band,
    Bars,
}

type Point = (i64, f64);

impl SvgChart {
    pub fn draw(&self) -> Result<String> {
        let mut both = String::new();
        for (class, size, labels) in SIZES {
            let svg = self.draw_at(size, labels)?;
            both += &svg.replacen("<svg", &format!("<svg class=\"{class}\""), 1);
        }
        // plotters has no classes, so each style is drawn in a colour that stands for it.
        for (index, name) in STYLES.iter().enumerate() {
            for (paint, class) in [("stroke", "line"), ("fill", "area")] {
                let stand_in = format!("{paint}=\"#0100{index:02}\"");
                both = both.replace(&stand_in, &format!("class=\"{class} {name}\""));
            }
        }
        Ok(both)
    }

    fn draw_at(&self, (width, height): (u32, u32), most_labels: usize) -> Result<String> {
        let (heights, ticks) = (self.heights(), self.x.ticks(most_labels));
        let decimals = (0.75 - (heights.end - heights.start).log10())
            .ceil()
            .clamp(0.0, 6.0) as u8;
        let y_label = |value: &f64| fixed(Some(*value), decimals);
        let x_label = |x: &i64| {
            let tick = ticks.iter().find(|(at, _)| at == x);
            tick.map(|(_, label)| label.clone()).unwrap_or_default()
        };
        let widest = [heights.start, heights.end].map(|it| y_label(&it).chars().count() as u32);
        let along = (0..self.x.end()).with_key_points(ticks.iter().map(|(at, _)| *at).collect());

        let mut svg = String::new();
        let page = SVGBackend::with_string(&mut svg, (width * UNITS, height * UNITS));
        let page = page.into_drawing_area();
        let mut chart = ChartBuilder::on(&page)
            .margin_top(8 * UNITS)
            .margin_right(22 * UNITS)
            .x_label_area_size(24 * UNITS)
            .y_label_area_size((widest[0].max(widest[1]).max(3) * 7 + 12) * UNITS)
            .build_cartesian_2d(along, heights.clone())?;
        chart
            .configure_mesh()
            .max_light_lines(0)
            .y_labels(7)
            .x_label_formatter(&x_label)
            .y_label_formatter(&y_label)
            .set_all_tick_mark_size(4 * UNITS)
            .axis_style(TRANSPARENT)
            .draw()?;
        for series in &self.series {
            let colour = RGBColor(1, 0, series.style as u8);
            for outline in series.outlines(&self.x, &heights) {
                if !matches!(series.shape, SeriesShape::Steps | SeriesShape::Line) {
                    chart.draw_series([Polygon::new(outline.clone(), colour.filled())])?;
                }
                chart.draw_series([PathElement::new(outline, colour)])?;
            }
        }
        page.present()?;
        drop(chart);
        drop(page);
        Ok(svg)
    }

    fn heights(&self) -> Range<f64> {
        let each = self.series.iter().flat_map(|series| {
            let values = series.values.iter().chain(&series.upper).flatten();
            values.map(|value| series.scaled(*value))
        });
        let each = each.chain(self.zero.then_some(0.0));
        let (low, high) = each.fold((f64::MAX, f64::MIN), |(low, high), value| {
            (low.min(value), high.max(value))
        });
        if low > high || (low, high) == (0.0, 0.0) {
            return 0.0..1.0;
        }
        let span = if low < high { high - low } else { high.abs() };
        let margin = (span * 0.08).max(1e-5);
        (if self.zero && low == 0.0 {
            low
        } else {
            low - margin
        })..high + margin
    }
}

impl Axis {
    fn end(&self) -> i64 {
        let steps = match self {
            Self::Slots(slots) => slots.len() as i64,
            Self::Hours => 24,
            Self::Dates(dates) => dates.len() as i64,
            Self::Counts(counts) => counts.last().copied().unwrap_or(0).into(),
            Self::Numbers(_) => return RULER,
        };
        steps.max(1) * STEP
    }

    /// Returns where the value at `index` starts and ends on the x axis.
    fn span(&self, index: usize) -> [i64; 2] {
        match self {
            Self::Counts(counts) => [counts.get(index).map_or(0, |at| i64::from(*at) * STEP); 2],
            Self::Numbers(all) => [all.get(index).map_or(0, |at| place(all, *at)); 2],
            _ => [index, index + 1].map(|edge| edge as i64 * STEP),
        }
    }

    fn ticks(&self, most: usize) -> Vec<(i64, String)> {
        match self {
            Self::Slots(slots) => {
                let every = 24 / (most - 1);
                let ticks = slots.iter().zip(0..).filter_map(|(stamp, slot)| {
                    let clock = stamp.get(11..16)?;
                    let hour: usize = clock.strip_suffix(":00")?.parse().ok()?;
                    hour.is_multiple_of(every)
                        .then(|| (slot * STEP, clock.to_owned()))
                });
                let mut ticks: Vec<_> = ticks.chain([(self.end(), "24:00".into())]).collect();
                ticks.dedup_by(|a, b| a.1 == b.1);
                ticks
            }
            Self::Hours => {
                let hours = (0..=24).step_by(24 / (most - 1));
                hours
                    .map(|hour| (hour * STEP, format!("{hour:02}:00")))
                    .collect()
            }
            Self::Dates(dates) => {
                let every = dates.len().div_ceil(most - 1).max(1);
                let label = |(date, day): (&Date, i64)| {
                    (
                        day * STEP + STEP / 2,
                        wattcommons_language::date(*date, "%-d %b"),
                    )
                };
                dates.iter().zip(0..).step_by(every).map(label).collect()
            }
            Self::Counts(_) => {
                let counts = plotters::coord::types::RangedCoordi64::from(0..self.end() / STEP);
                let ticks = counts.key_points(most).into_iter();
                ticks
                    .map(|at| (at * STEP, fixed(Some(at as f64), 0)))
                    .collect()
            }
            Self::Numbers(all) => {
                let ticks = match all[..] {
                    [first, .., last] if first < last && (last - first).is_finite() => {
                        plotters::coord::types::RangedCoordf64::from(first..last).key_points(most)
                    }
                    _ => all.iter().copied().take(1).collect(),
                };
                let label = |at: f64| ((at * 1e9).round() / 1e9 + 0.0).to_string();
                let ticks = ticks.into_iter();
                ticks.map(|at| (place(all, at), label(at))).collect()
            }
        }
    }
}

/// Where `number` lies on an axis that spans `all`.
fn place(all: &[f64], number: f64) -> i64 {
    match all {
        [first, .., last] if first < last => {
            ((number - first) / (last - first) * RULER as f64).round() as i64
        }
        _ => RULER / 2,
    }
}

impl ChartSeries {
    fn scaled(&self, value: f64) -> f64 {
        value * self.scale.unwrap_or(1.0)
    }

    /// Returns the outlines to draw: one for each stretch without a gap, or for each bar.
    fn outlines(&self, axis: &Axis, heights: &Range<f64>) -> Vec<Vec<Point>> {
        let ground = 0_f64.clamp(heights.start, heights.end);
        let trace = |values: &[Option<f64>], run: &[usize]| {
            let mut points: Vec<Point> = Vec::new();
            for &index in run {
                let Some(&Some(value)) = values.get(index) else {
                    continue;
                };
                let ([from, to], y) = (axis.span(index), self.scaled(value));
                match (self.shape, points.last_mut()) {
                    (SeriesShape::Line, _) => points.push((to, y)),
                    (SeriesShape::Bars, _) => points.extend([(from + 4, y), (to - 4, y)]),
                    (_, Some(last)) if last.1 == y => last.0 = to,
                    _ => points.extend([(from, y), (to, y)]),
                }
            }
            points
        };
        let present = (0..self.values.len()).filter(|index| self.values[*index].is_some());
        let present: Vec<usize> = present.collect();
        let runs = present.chunk_by(|a, b| a + 1 == *b && self.shape != SeriesShape::Bars);
        let outline = |run| {
            let mut points = trace(&self.values, run);
            let (first, last) = (points[0], points[points.len() - 1]);
            match self.shape {
                SeriesShape::Steps | SeriesShape::Line => {}
                SeriesShape::Band => {
                    points.extend(trace(&self.upper, run).into_iter().rev().chain([first]));
                }
                SeriesShape::Area | SeriesShape::Bars => {
                    points.insert(0, (first.0, ground));
                    points.push((last.0, ground));
                }
            }
            points
        };
        runs.map(outline).collect()
    }
}
