//! The `[[household]]` tables, and which meter belongs to whom.

mod writes;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use jiff::civil::Date;
use wattcommons_devices::control::{HomeLimits, WriteLimits};
use wattcommons_devices::{DeviceLabel, LinkTable};
use wattcommons_forecast::Panels;
use wattcommons_model::{HouseholdId, Mechanism, Uncertainty, limits};

use crate::device::{WrittenDevice, read_link};
use crate::document::TablePosition;
use crate::doubts;
use crate::error::InputError;
use crate::lie::Lie;
use crate::panels::read_panels;
use crate::table::{TomlTable, TomlValue};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ListedMember {
    pub id: HouseholdId,
    /// The meters whose sum is the home's energy. The default is one meter with the home's own id.
    pub meters: Vec<String>,
    pub joins: Option<Date>,
    /// The last day on which the home is a member.
    pub leaves: Option<Date>,
}

/// A household as written, for any date.
#[derive(Debug)]
pub(crate) struct WrittenHousehold {
    pub member: ListedMember,
    pub connection_kw: Option<f64>,
    pub export_kw: Option<f64>,
    writes: WriteLimits,
    pub uncertainty: Uncertainty,
    pub discloses: Vec<Mechanism>,
    pub panels: Vec<Panels>,
    pub lie: Option<Lie>,
    pub devices: Vec<WrittenDevice>,
    pub labels: Vec<DeviceLabel>,
    pub link: LinkTable,
    pub place: TablePosition,
    /// The sizes that no home has, each as a warning.
    pub doubts: Vec<InputError>,
}

/// Households whose ids and meters do not clash.
#[derive(Clone, Debug, Default)]
pub(crate) struct Households {
    by_id: BTreeMap<HouseholdId, Arc<WrittenHousehold>>,
    /// Each household, keyed by its own id as well as by each of its meter ids.
    by_meter: BTreeMap<String, Arc<WrittenHousehold>>,
}

const KEYS: &[&str] = &[
    "id",
    "meters",
    "joins",
    "leaves",
    "connection_kw",
    "export_kw",
    "dead_band_kw",
    "writes_per_day",
    "uncertainty",
    "disclose",
    "panels",
    "lie",
    "link",
    "device",
];

impl ListedMember {
    /// Whether the home is a member on this date.
    pub fn belongs_on(&self, date: Date) -> bool {
        self.joins.is_none_or(|first| first <= date) && self.leaves.is_none_or(|last| date <= last)
    }

    /// Makes the member for a home that has rows in a meter file but no `[[household]]` table.
    pub(crate) fn metered(id: HouseholdId) -> Self {
        Self {
            meters: vec![id.to_string()],
            id,
            joins: None,
            leaves: None,
        }
    }
}

impl Households {
    /// Adds the `[[household]]` tables of a file.
    pub fn read(&mut self, top: &TomlTable<'_>) -> Result<(), InputError> {
        let Some(tables) = top.get("household") else {
            return Ok(());
        };
        tables
            .items("a list of tables, each headed [[household]] in double brackets")?
            .try_for_each(|table| self.add(Arc::new(WrittenHousehold::read(table)?)))
    }

    pub fn get(&self, id: &HouseholdId) -> Option<&WrittenHousehold> {
        self.by_id.get(id).map(Arc::as_ref)
    }

    pub fn claims(&self, meter: &str) -> bool {
        self.by_meter.contains_key(meter)
    }

    /// Every id and meter that the households list.
    pub fn names(&self) -> BTreeSet<String> {
        self.by_meter.keys().cloned().collect()
    }

    pub fn iter(&self) -> impl Iterator<Item = &WrittenHousehold> {
        self.by_id.values().map(Arc::as_ref)
    }

    fn add(&mut self, household: Arc<WrittenHousehold>) -> Result<(), InputError> {
        let (member, place) = (&household.member, &household.place);
        if let Some(first) = self.by_id.get(&member.id) {
            return Err(place.key("id").fault(format_args!(
                "is already used at {}: give each household its own id, or merge the two tables",
                first.place.location()
            )));
        }
        if self.by_id.len() == limits::HOUSEHOLDS {
            return Err(place.fault(too_many()));
        }
        let own = member.id.to_string();
        for meter in member.meters.iter().chain([&own]) {
            match self.by_meter.insert(meter.clone(), household.clone()) {
                Some(other) if other.member.id != member.id => {
                    let key = place.key(if *meter == own { "id" } else { "meters" });
                    return Err(key.fault(format_args!(
                        "names {meter:?}, which belongs to household {:?} at {}: give a meter to one home only",
                        other.member.id.as_str(),
                        other.place.location()
                    )));
                }
                _ => {}
            }
        }
        self.by_id.insert(member.id.clone(), household);
        Ok(())
    }
}

impl WrittenHousehold {
    pub fn limits(&self) -> Result<HomeLimits, InputError> {
        if self.connection_kw.is_some_and(|kw| kw <= 0.0 || kw > 1e6) {
            let key = self.place.key("connection_kw");
            return Err(key.fault("must be above zero and at most 1000000"));
        }
        Ok(HomeLimits {
            connection_kw: self.connection_kw,
            writes: self.writes,
        })
    }

    fn read(value: TomlValue<'_>) -> Result<Self, InputError> {
        let table = value.table("a table, headed [[household]]")?;
        let name = match table.get("id").and_then(|id| id.label().ok()) {
            Some(id) => format!("household {id:?}"),
            None => "household".into(),
        };
        let table = table.called(&name).with_keys(KEYS)?;
        let id = table.need("id", "\"flat-12\"")?.label()?;
        let mut member =
            ListedMember::metered(id.parse().map_err(|invalid| table.place.invalid(invalid))?);
        if let Some(meters) = table.optional("meters", read_meters)? {
            member.meters = meters;
        }
        member.joins = table.optional("joins", TomlValue::date)?;
        member.leaves = table.optional("leaves", TomlValue::date)?;
        if let Some((joins, leaves)) = member.joins.zip(member.leaves)
            && leaves < joins
        {
            return Err(table.place.key("leaves").fault(format_args!(
                "is {leaves}, but must not be before `joins`, which is {joins}"
            )));
        }
        let devices = table.optional("device", |value| {
            value
                .items("a list of tables, each headed [[household.device]] in double brackets")?
                .zip(1..)
                .map(|(device, n)| WrittenDevice::read(device, &format!("{name}, device {n}")))
                .collect()
        })?;
        let devices: Vec<WrittenDevice> = devices.unwrap_or_default();
        Ok(Self {
            member,
            labels: WrittenDevice::labels(&devices)?,
            link: read_link(&table, &["power", "outdoor"])?,
            connection_kw: table.optional("connection_kw", TomlValue::number)?,
            export_kw: table.optional("export_kw", TomlValue::number)?,
            writes: writes::read(&table)?,
            uncertainty: table
                .optional("uncertainty", read_uncertainty)?
                .unwrap_or_default(),
            discloses: table
                .optional("disclose", read_consent)?
                .unwrap_or_default(),
            panels: table.optional("panels", read_panels)?.unwrap_or_default(),
            lie: table.optional("lie", Lie::read)?,
            doubts: doubts::of_sizes(&table, &name),
            devices,
            place: table.place,
        })
    }
}

pub(crate) fn too_many() -> String {
    format!(
        "the community has more than {} households: split it into several",
        limits::HOUSEHOLDS
    )
}

fn read_uncertainty(value: TomlValue<'_>) -> Result<Uncertainty, InputError> {
    let table = value
        .table("a table such as { spread = 0.5 }")?
        .with_keys(&["spread", "hours", "scenarios", "seed"])?;
    let usual = Uncertainty::default();
    let number = |key, usual| Ok(table.optional(key, TomlValue::number)?.unwrap_or(usual));
    let whole = |key, usual| Ok(table.optional(key, TomlValue::whole)?.unwrap_or(usual));
    let uncertainty = Uncertainty {
        spread: number("spread", usual.spread)?,
        hours: number("hours", usual.hours)?,
        scenarios: whole("scenarios", usual.scenarios)?,
        seed: whole("seed", usual.seed)?,
    };
    let checked = uncertainty.check().map(|()| uncertainty);
    checked.map_err(|invalid| table.place.invalid(invalid))
}

fn read_consent(value: TomlValue<'_>) -> Result<Vec<Mechanism>, InputError> {
    let asking = Mechanism::ALL.into_iter().filter(|it| it.needs_consent());
    let names: Vec<_> = asking.map(|it| (it.name(), it)).collect();
    let items = value.items("a list of mechanisms such as [\"stackelberg\"]")?;
    items.map(|item| item.one_of(&names)).collect()
}

fn read_meters(value: TomlValue<'_>) -> Result<Vec<String>, InputError> {
    let wanted = "a list of meter ids such as [\"m-101\", \"m-102\"]";
    let mut meters = Vec::new();
    for item in value.items(wanted)? {
        let meter = item.label()?.to_owned();
        if meters.contains(&meter) {
            return Err(item.fault(format_args!("names {meter:?} twice: list it once")));
        }
        meters.push(meter);
    }
    if meters.is_empty() {
        return Err(value.expected(wanted));
    }
    Ok(meters)
}
