//! What every meter format is read into: for each meter, its channels of samples.

use std::collections::{BTreeSet, HashMap};

use jiff::tz::TimeZone;
use unicode_normalization::UnicodeNormalization;
use wattcommons_model::HouseholdId;

use super::Direction;
use super::write::plain_text;
use crate::error::{FileFault, Result, quoted};
use crate::timeline::{FileSample, SampleLimit};

/// The placeholder id of the meter in a file that names none.
pub const UNNAMED: &str = "";
/// The most meters in a file: five for each household of the largest community.
const MAX_METERS: usize = 100_000;
const MAX_CHANNELS: usize = 32;

pub struct Channels {
    pub meters: Vec<Meter>,
    /// The zone of the file's clock.
    pub zone: TimeZone,
    /// Whether samples that have no length are stamped with their end, and not their start.
    pub marks_end: bool,
    /// Whether nothing says which end a stamp marks, so that the start is assumed.
    pub side_is_open: bool,
    /// Whether the unit is one that the format usually has, and that the file does not state.
    pub unit_is_assumed: bool,
    pub units: BTreeSet<&'static str>,
    /// Where the zone of the file's times comes from, for a person.
    pub clock: String,
    /// A second id for the file's only meter. [`UNNAMED`] stands for the file's name.
    pub other_id: Option<String>,
    /// When each line was delivered, in order of line. It is empty if the file does not say.
    pub deliveries: Vec<(u32, i64)>,
    /// What else to try if the file has two values for one time.
    pub advice: Option<String>,
    /// The grid operator's allocation, as channels of their own.
    pub allocations: Option<Box<Channels>>,
    pub budget: SampleLimit,
    /// Each meter's index in `meters`, keyed by every spelling of its id in the file.
    numbers: HashMap<String, usize>,
    by_id: HashMap<String, usize>,
}

pub struct Meter {
    pub id: String,
    pub channels: Vec<Channel>,
}

pub struct Channel {
    pub name: String,
    /// How an error message names this channel.
    pub subject: String,
    pub flow: Flow,
    pub measure: Measure,
    /// Whether the channel may count only while its own tariff applies, so that a time with no
    /// value is no fault.
    pub takes_turns: bool,
    /// The unit of the latest sample, as the file wrote it.
    unit: &'static str,
    pub samples: Vec<FileSample>,
}

/// The description of a channel, without its samples.
#[derive(Clone, Copy, Debug)]
pub struct ChannelKind<'a> {
    pub name: &'a str,
    pub flow: Flow,
    pub measure: Measure,
    pub takes_turns: bool,
    /// The unit as the file wrote it. The samples are in Wh or W.
    pub unit: &'static str,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Flow {
    Import,
    Export,
    /// Import less export.
    Net,
    /// The file does not say whether it is import or net energy.
    Unstated,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Measure {
    /// The Wh used in an interval.
    Energy,
    /// The mean W over an interval.
    Power,
    /// A cumulative count of Wh up to an instant.
    Register,
    /// A register or the energy of each interval, as the values will show. Portals put a register's
    /// OBIS code on both.
    RegisterOrEnergy,
}

impl Meter {
    pub fn direction(&self) -> Direction {
        let all = |flows: &[Flow]| self.channels.iter().all(|it| flows.contains(&it.flow));
        let mut samples = self.channels.iter().flat_map(|it| &it.samples);
        if all(&[Flow::Export]) {
            Direction::Export
        } else if !all(&[Flow::Import, Flow::Unstated])
            || samples.any(|it| it.value.is_some_and(|it| it < 0.0))
        {
            Direction::Both
        } else if all(&[Flow::Import]) {
            Direction::Import
        } else {
            Direction::Unstated
        }
    }
}

impl Channels {
    pub fn new(zone: &TimeZone, budget: SampleLimit) -> Self {
        Self {
            meters: Vec::new(),
            zone: zone.clone(),
            marks_end: false,
            side_is_open: false,
            unit_is_assumed: false,
            units: BTreeSet::new(),
            clock: String::new(),
            other_id: None,
            deliveries: Vec::new(),
            advice: None,
            allocations: None,
            budget,
            numbers: HashMap::new(),
            by_id: HashMap::new(),
        }
    }

    /// The number of the meter with this id, which is added if it is new.
    pub fn meter(&mut self, written: &str) -> Result<usize> {
        if let Some(number) = self.numbers.get(written) {
            return Ok(*number);
        }
        if self.numbers.len() >= MAX_METERS {
            return Err(FileFault::new(
                format!("it holds more than the limit of {MAX_METERS} meters"),
                "Check which column holds the ids, or split the file",
            ));
        }
        let id = match written {
            UNNAMED => String::new(),
            _ => checked_id(plain_text(written))?,
        };
        let number = *self.by_id.entry(id.clone()).or_insert_with(|| {
            self.meters.push(Meter {
                id,
                channels: Vec::new(),
            });
            self.meters.len() - 1
        });
        self.numbers.insert(written.to_owned(), number);
        Ok(number)
    }

    pub fn push(&mut self, meter: usize, kind: ChannelKind, sample: FileSample) -> Result<()> {
        self.budget.spend(1)?;
        let Meter { id, channels } = &mut self.meters[meter];
        // Most names are empty, and on some processors `memcmp` is very slow at an empty string's address.
        let same =
            |it: &&mut Channel| it.flow == kind.flow && it.name.bytes().eq(kind.name.bytes());
        let fault =
            |problem| FileFault::new(problem, "Export them to separate files").at(sample.line);
        if let Some(channel) = channels.iter_mut().find(same) {
            if channel.measure != kind.measure {
                return Err(fault(format!("{} mixes energy and power", channel.subject)));
            }
            if channel.unit != kind.unit {
                channel.unit = kind.unit;
                self.units.insert(kind.unit);
            }
            channel.samples.push(sample);
            return Ok(());
        }
        let mut subject = if id.is_empty() {
            "the meter".to_owned()
        } else {
            quoted(id)
        };
        if channels.len() == MAX_CHANNELS {
            return Err(fault(format!(
                "{subject} has more than {MAX_CHANNELS} channels"
            )));
        }
        if !kind.name.is_empty() {
            subject += &format!(" ({})", kind.name.escape_debug());
        }
        self.units.insert(kind.unit);
        channels.push(Channel {
            name: kind.name.to_owned(),
            subject,
            flow: kind.flow,
            measure: kind.measure,
            takes_turns: kind.takes_turns,
            unit: kind.unit,
            samples: vec![sample],
        });
        Ok(())
    }
}

/// Validates an id and composes its accents (NFC), so that two ways of storing é give one id.
pub fn checked_id(text: &str) -> Result<String> {
    let id: String = text.nfc().collect();
    match id.parse::<HouseholdId>() {
        Ok(_) => Ok(id),
        Err(invalid) => Err(FileFault::new(
            format!("{} cannot be an id", quoted(text)),
            format!("An id {}", invalid.problem),
        )),
    }
}
