//! Green Button XML (ESPI): an Atom feed whose links lead from each block of intervals to its
//! meter reading, and from there to the reading's type and its usage point.

use std::collections::HashMap;

use super::channel::{ChannelKind, Channels, Flow, Measure, UNNAMED};
use crate::Mapping;
use crate::error::{FileFault, Result, quoted};
use crate::notes::Notes;
use crate::source::DecodedFile;
use crate::source::xml::{Element, Xml};
use crate::timeline::{FileSample, is_plausible};

/// Each block's descriptions are searched anew. This bounds their bytes in all, and so the time.
const MAX_SEARCHED_BYTES: usize = 200_000_000;

/// The entries that hold one kind of resource, by each address that they link to.
struct EntryIndex<'a> {
    by_link: HashMap<&'a str, Element<'a>>,
    only: Option<Element<'a>>,
}

/// Reads any XML file as Green Button.
pub(super) fn try_read(
    source: &DecodedFile<'_>,
    _: &Mapping,
    channels: &mut Channels,
    notes: &mut Notes,
) -> Result<Option<&'static str>> {
    match source {
        DecodedFile::Xml(text) => read(Xml::parse(text)?.root(), channels, notes).map(Some),
        _ => Ok(None),
    }
}

fn read(feed: Element, channels: &mut Channels, notes: &mut Notes) -> Result<&'static str> {
    if feed.first("IntervalBlock").is_none() {
        return Err(FileFault::new(
            format!(
                "its XML is {}, with no Green Button intervals",
                quoted(feed.name())
            ),
            "Download the usage data as Green Button XML or CSV",
        ));
    }
    channels.clock = "each time's own offset".into();
    let mut searched = 0;
    let readings = EntryIndex::new(feed, "MeterReading", "related");
    let points = EntryIndex::new(feed, "UsagePoint", "related");
    let types = EntryIndex::new(feed, "ReadingType", "self");
    for entry in feed
        .all("entry")
        .filter(|entry| entry.first("IntervalBlock").is_some())
    {
        let reading = readings.above(entry);
        let related = reading
            .into_iter()
            .flat_map(|reading| links(reading, "related"));
        let Some(kind) = types.find(related) else {
            return Err(FileFault::new(
                "no link leads from these intervals to a ReadingType, so their unit is unknown",
                "Download the file again",
            )
            .at(entry.line()));
        };
        let point = reading.map_or(points.only, |reading| points.above(reading));
        searched += [reading, point, Some(kind)]
            .iter()
            .flatten()
            .map(|it| it.size())
            .sum::<usize>();
        if searched > MAX_SEARCHED_BYTES {
            return Err(FileFault::new(
                format!(
                    "its blocks refer to more than the limit of {} MB of descriptions",
                    MAX_SEARCHED_BYTES / 1_000_000
                ),
                "Split it into shorter periods",
            )
            .at(entry.line()));
        }
        let service = point.and_then(|point| point.first("ServiceCategory")?.text("kind"));
        let Some((flow, measure)) = meaning(kind)?.filter(|_| matches!(service, None | Some("0")))
        else {
            notes.tally(
                "A block that is not import or export of electricity was skipped",
                entry.line(),
            );
            continue;
        };
        let id = point.and_then(|point| links(point, "self").next()?.rsplit('/').next());
        let meter = channels
            .meter(id.unwrap_or(UNNAMED))
            .map_err(|fault| fault.at(entry.line()))?;
        let exponent: i8 = kind.optional("powerOfTenMultiplier")?.unwrap_or(0);
        if !(-12..=12).contains(&exponent) {
            return Err(kind.wrong("powerOfTenMultiplier"));
        }
        let usual_length = kind.optional("intervalLength")?;
        let name = match (flow, measure) {
            (_, Measure::Register) => "register",
            (_, Measure::Power) => "demand",
            (Flow::Net, _) => "net",
            (Flow::Import | Flow::Unstated, _) => "import",
            (Flow::Export, _) => "export",
        };
        let channel = ChannelKind {
            name,
            flow,
            measure,
            takes_turns: false,
            unit: if measure == Measure::Power { "W" } else { "Wh" },
        };
        let usual_quality = kind.text("defaultQuality");
        for interval in entry.all("IntervalReading") {
            let mut sample = sample(interval, usual_length, usual_quality)?;
            sample.value = sample
                .value
                .map(|value| value * 10_f64.powi(exponent.into()));
            channels.push(meter, channel, sample)?;
        }
    }
    // A feed may give the same energy in more than one way, so only each meter's preferred channels
    // are kept.
    for meter in &mut channels.meters {
        let best = meter
            .channels
            .iter()
            .map(|channel| preference(&channel.name))
            .min();
        meter
            .channels
            .retain(|channel| Some(preference(&channel.name)) == best);
    }
    Ok("Green Button XML")
}

impl<'a> EntryIndex<'a> {
    fn new(feed: Element<'a>, resource: &'static str, relation: &'static str) -> Self {
        let entries: Vec<_> = feed
            .all("entry")
            .filter(|it| it.first(resource).is_some())
            .collect();
        let addresses = |entry: &Element<'a>| {
            let entry = *entry;
            links(entry, relation)
                .chain(links(entry, "self"))
                .map(move |link| (link, entry))
        };
        Self {
            by_link: entries.iter().flat_map(addresses).collect(),
            only: entries.first().copied().filter(|_| entries.len() == 1),
        }
    }

    /// Returns the entry that one of `links` leads to. Many publishers' links lead nowhere, so if
    /// there is only one entry, that is the fallback.
    fn find<'b>(&self, mut links: impl Iterator<Item = &'b str>) -> Option<Element<'a>> {
        links
            .find_map(|link| self.by_link.get(link).copied())
            .or(self.only)
    }

    /// Returns the indexed entry that owns `entry`, which is the one that links to it or to a
    /// collection that holds it.
    fn above(&self, entry: Element) -> Option<Element<'a>> {
        let own = links(entry, "self").chain(links(entry, "up"));
        self.find(own.flat_map(|link| {
            std::iter::successors(Some(link), |link| Some(link.rsplit_once('/')?.0)).take(3)
        }))
    }
}

fn links<'a>(entry: Element<'a>, relation: &'static str) -> impl Iterator<Item = &'a str> {
    let links = entry
        .all("link")
        .filter(move |link| link.attribute("rel") == Some(relation));
    links.filter_map(|link| Some(link.attribute("href")?.trim().trim_end_matches('/')))
}

/// Reads the direction and the measure from a ReadingType's codes. Returns `None` for a type that
/// is not import or export of energy or mean power.
fn meaning(kind: Element) -> Result<Option<(Flow, Measure)>> {
    let flow = match kind.optional("flowDirection")? {
        None | Some(0) => Flow::Unstated,
        Some(1) => Flow::Import,
        Some(4) => Flow::Net,
        Some(19) => Flow::Export,
        Some(_) => return Ok(None),
    };
    // These commodities are gas, steam, water and the like.
    if matches!(kind.optional("commodity")?, Some(3..=25)) {
        return Ok(None);
    }
    let is_extreme = matches!(kind.optional("dataQualifier")?, Some(8 | 9));
    Ok(
        match (
            kind.required("uom")?,
            kind.optional("accumulationBehaviour")?,
        ) {
            // Many publishers mark intervals as a bulk quantity (1), so only the codes 2, 3 and 9
            // are read as a cumulative register.
            (72, Some(2 | 3 | 9)) => Some((flow, Measure::Register)),
            (72, _) => Some((flow, Measure::Energy)),
            (38, _) if !is_extreme => Some((flow, Measure::Power)),
            _ => None,
        },
    )
}

fn preference(channel: &str) -> u8 {
    match channel {
        "net" => 0,
        "import" | "export" => 1,
        "register" => 2,
        _ => 3,
    }
}

fn sample(
    interval: Element,
    usual_length: Option<u32>,
    usual_quality: Option<&str>,
) -> Result<FileSample> {
    let at = interval.required("start")?;
    if !is_plausible(at) {
        return Err(interval.wrong("start"));
    }
    let seconds = interval.optional("duration")?.or(usual_length);
    let value: Option<f64> = interval.optional("value")?;
    if value.is_some_and(|value| !value.is_finite() || value.abs() >= 1e15) {
        return Err(interval.wrong("value"));
    }
    let seconds = seconds.ok_or_else(|| interval.wrong("duration"))?;
    // Only these codes are measurements: valid, edited, raw, validated, verified and revenue quality.
    let estimated = !matches!(
        interval.text("quality").or(usual_quality),
        None | Some("0" | "7" | "14" | "17" | "18" | "19")
    );
    Ok(FileSample {
        estimated,
        ..FileSample::new(at, seconds, value, interval.line())
    })
}
