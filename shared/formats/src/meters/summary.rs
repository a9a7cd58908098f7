//! What was understood of a meter file, in a few lines that a person can check against the portal.

use jiff::tz::TimeZone;
use serde::Serialize;
use wattcommons_feedback::count;
use wattcommons_model::{Gross, Wh};

use super::{Direction, Interval, MeterFile};
use crate::timeline::{local_text, timestamp};

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct FileSummary {
    pub layout: &'static str,
    /// The units that the file writes its values in.
    pub units: Vec<&'static str>,
    /// The zone in which the file's times were read.
    pub zone: String,
    /// The start of the first reading.
    pub from: String,
    /// The end of the last reading.
    pub to: String,
    pub meters: Vec<MeterTotals>,
    /// The span as a person reads it.
    #[serde(skip)]
    span: String,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct MeterTotals {
    pub id: String,
    /// `import`, `export`, `both`, or `unstated` for a file that names no direction.
    pub direction: &'static str,
    pub import_kwh: f64,
    pub export_kwh: f64,
    pub readings: usize,
    pub estimated: usize,
    /// The time within the file's span for which the meter has no reading.
    pub missing_minutes: i64,
    /// What the grid operator says the meter received from its community.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub received_kwh: Option<f64>,
    /// What the grid operator says the meter supplied to its community.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub supplied_kwh: Option<f64>,
}

impl MeterFile {
    /// Sums the file up, with its times in the community's `zone`.
    pub fn summary(&self, zone: &TimeZone) -> FileSummary {
        let all = || self.meters.values();
        let from = all()
            .filter_map(|it| Some(it.first()?.start.as_second()))
            .min()
            .unwrap_or(0);
        let to = all()
            .filter_map(|it| Some(it.last()?.end_second()))
            .max()
            .unwrap_or(0);
        let totals = |(id, intervals): (&String, &Vec<Interval>)| {
            let (metered, allocated) = (
                total(intervals),
                self.allocations.get(id).map(|it| total(it)),
            );
            let covered: i64 = intervals.iter().map(|it| i64::from(it.seconds)).sum();
            let has_lengths = intervals.iter().all(|it| it.seconds > 0);
            let direction = self.direction(id);
            MeterTotals {
                id: id.clone(),
                direction: match direction {
                    Direction::Both => "both",
                    Direction::Import => "import",
                    Direction::Export => "export",
                    Direction::Unstated => "unstated",
                },
                import_kwh: metered.import.kwh(),
                export_kwh: metered.export.kwh(),
                readings: intervals.len(),
                estimated: intervals.iter().filter(|it| it.estimated).count(),
                missing_minutes: if has_lengths {
                    (to - from - covered) / 60
                } else {
                    0
                },
                received_kwh: allocated
                    .filter(|_| direction != Direction::Export)
                    .map(|it| it.import.kwh()),
                supplied_kwh: allocated
                    .filter(|_| direction != Direction::Import)
                    .map(|it| it.export.kwh()),
            }
        };
        let short = |at| zone.to_datetime(timestamp(at)).strftime("%F %H:%M");
        FileSummary {
            layout: self.format,
            units: self.units.iter().copied().collect(),
            zone: self.clock.clone(),
            from: local_text(from, zone),
            to: local_text(to, zone),
            meters: self.meters.iter().map(totals).collect(),
            span: format!("{} to {}", short(from), short(to)),
        }
    }
}

impl FileSummary {
    /// Returns the summary as sentences, with a line for each of the first `most_meters` meters.
    pub fn lines(&self, most_meters: usize) -> Vec<String> {
        let sum = |part: fn(&MeterTotals) -> f64| self.meters.iter().map(part).sum::<f64>();
        let has = |direction| self.meters.iter().any(|it| it.direction == direction);
        let direction = match (has("import"), has("export"), has("both")) {
            (_, _, true) | (true, true, _) => "import and export",
            _ if has("unstated") => "none is named, so the values count as import",
            (true, ..) => "import only",
            _ => "export only",
        };
        let mut lines = vec![
            format!(
                "Read as {}: {}, {}, {:.3} kWh net.",
                self.layout,
                count(self.meters.len(), "meter"),
                count(
                    self.meters.iter().map(|it| it.readings).sum::<usize>(),
                    "reading"
                ),
                sum(|it| it.import_kwh - it.export_kwh)
            ),
            format!(
                "Unit: {}. Direction: {direction}. Zone: {}.",
                self.units.join(" and "),
                self.zone
            ),
            format!("Span: {}, local time.", self.span),
        ];
        lines.extend(self.meters.iter().take(most_meters).map(MeterTotals::line));
        if self.meters.len() > most_meters {
            lines.push(format!(
                "All {} meters: {:.3} kWh import, {:.3} kWh export; {} estimated, {} missing.",
                self.meters.len(),
                sum(|it| it.import_kwh),
                sum(|it| it.export_kwh),
                count(
                    self.meters.iter().map(|it| it.estimated).sum::<usize>(),
                    "reading"
                ),
                duration(self.meters.iter().map(|it| it.missing_minutes).sum()),
            ));
        }
        lines
    }
}

impl MeterTotals {
    fn line(&self) -> String {
        let shared = [
            (self.received_kwh, "received from"),
            (self.supplied_kwh, "supplied to"),
        ];
        let shared = shared
            .iter()
            .filter_map(|(kwh, how)| Some(format!(", {:.3} kWh {how} the community", (*kwh)?)));
        format!(
            "{:?}: {:.3} kWh import, {:.3} kWh export{}; {} of {} estimated, {} missing.",
            self.id,
            self.import_kwh,
            self.export_kwh,
            shared.collect::<String>(),
            self.estimated,
            count(self.readings, "reading"),
            duration(self.missing_minutes)
        )
    }
}

fn total(intervals: &[Interval]) -> Gross {
    let add = |sum: Wh, part: Wh| Wh(sum.0.saturating_add(part.0));
    let parts = intervals.iter().map(|it| Gross::of(it.energy, it.export));
    parts.fold(Gross::default(), |sum, it| Gross {
        import: add(sum.import, it.import),
        export: add(sum.export, it.export),
    })
}

fn duration(minutes: i64) -> String {
    match (minutes / 60, minutes % 60) {
        (0, 0) => "nothing".into(),
        (0, minutes) => format!("{minutes} min"),
        (hours, 0) => format!("{hours} h"),
        (hours, minutes) => format!("{hours} h {minutes} min"),
    }
}
