//! Proposes a set-up from what Home Assistant and evcc have. The member only confirms it, and states their comfort.

use household_agent::{EntityState, EvccState};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use wattcommons_devices::LinkTable;

const CHARGER_WORDS: [&str; 7] = [
    "charger",
    "charging",
    "wallbox",
    "evse",
    "ladestation",
    "laden",
    "ladepunkt",
];
const GRID_WORDS: [&str; 4] = ["grid", "netz", "meter", "zähler"];
/// What an inverter's options are called, by the key of the link that takes them.
const BATTERY_OPTIONS: [(&str, &[&str]); 3] = [
    ("discharging", &["discharg", "entlad"]),
    ("holding", &["hold", "idle", "stop", "standby", "halten"]),
    ("charging", &["charg", "lad"]),
];

#[derive(Default, Serialize)]
pub struct Proposal {
    pub devices: Vec<FoundDevice>,
    /// Each power sensor's id and name.
    pub power_sensors: Vec<(String, String)>,
    pub meter: Option<String>,
    pub outdoor: Option<String>,
    pub statistics: Statistics,
    /// The names of the devices that were seen, and cannot be driven.
    pub undriven: Vec<String>,
}

/// The ids of the statistics in Home Assistant's energy settings.
#[derive(Default, Serialize)]
pub struct Statistics {
    pub import: Vec<String>,
    pub export: Vec<String>,
    pub solar: Vec<String>,
    pub charged: Vec<String>,
    pub discharged: Vec<String>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct FoundDevice {
    pub id: String,
    pub name: String,
    pub link: LinkTable,
    #[serde(flatten)]
    pub needs: Needs,
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "kebab-case")]
pub enum Needs {
    Room {
        cools: bool,
        now_c: f64,
        min_c: f64,
        max_c: f64,
    },
    Tank {
        now_c: f64,
        min_c: f64,
        max_c: f64,
    },
    Car {
        power_kw: f64,
        energy_kwh: f64,
        leaves: String,
    },
    Battery {
        capacity_kwh: f64,
    },
}

impl Proposal {
    /// `celsius` converts an entity's temperature, and `energy` holds the energy settings.
    pub fn add_entities(
        &mut self,
        states: &[EntityState],
        energy: &Value,
        celsius: impl Fn(&EntityState, f64) -> f64,
    ) {
        for entity in states {
            let degrees = |name| {
                entity
                    .number(name)
                    .map(|it| (celsius(entity, it) * 2.0).round() / 2.0)
            };
            let (target, now, link) = (
                degrees("temperature"),
                degrees("current_temperature"),
                link([("entity", Some(entity))]),
            );
            let found = match (entity.domain(), target.zip(now)) {
                ("climate", Some((target, now_c)))
                    if ["heat", "cool"].contains(&&*entity.state) =>
                {
                    Some((
                        link,
                        Needs::Room {
                            cools: entity.state == "cool",
                            now_c,
                            min_c: target - 0.5,
                            max_c: target + 1.5,
                        },
                    ))
                }
                ("water_heater", Some((target, now_c))) => Some((
                    link,
                    Needs::Tank {
                        now_c,
                        min_c: (target - 8.0).max(35.0),
                        max_c: target.max(40.0),
                    },
                )),
                ("climate" | "water_heater", _) => {
                    self.undriven.push(name(entity));
                    None
                }
                ("switch", _) if mentions(entity, &CHARGER_WORDS) => Some(charger(entity, states)),
                ("select", _) if mentions(entity, &["batter", "storage", "speicher"]) => {
                    battery(entity, states)
                }
                _ => None,
            };
            self.devices.extend(found.map(|(link, needs)| FoundDevice {
                id: id_of(&entity.entity_id),
                name: name(entity),
                link,
                needs,
            }));
        }
        let powers = states
            .iter()
            .filter(|it| it.domain() == "sensor" && it.unit_kw().is_some());
        self.power_sensors = powers
            .clone()
            .map(|it| (it.entity_id.clone(), name(it)))
            .collect();
        let listed = |kind: &str, key: &str| {
            Vec::from_iter(
                sources(energy, kind).filter_map(|it| Some(it[key].as_str()?.to_owned())),
            )
        };
        self.meter = listed("grid", "stat_rate").pop().or_else(|| {
            Some(
                powers
                    .clone()
                    .find(|it| mentions(it, &GRID_WORDS))?
                    .entity_id
                    .clone(),
            )
        });
        let is_outside = |it: &&EntityState| {
            it.text("device_class") == "temperature"
                && mentions(it, &["outside", "outdoor", "außen", "aussen"])
        };
        self.outdoor = states
            .iter()
            .find(is_outside)
            .or(states.iter().find(|it| it.domain() == "weather"))
            .map(|it| it.entity_id.clone());
        self.statistics = Statistics {
            import: listed("grid", "stat_energy_from"),
            export: listed("grid", "stat_energy_to"),
            solar: listed("solar", "stat_energy_from"),
            charged: listed("battery", "stat_energy_to"),
            discharged: listed("battery", "stat_energy_from"),
        };
    }

    pub fn add_evcc(&mut self, state: &EvccState) {
        let found = |place: String, name, needs| FoundDevice {
            id: format!("evcc-{place}"),
            name,
            link: [("evcc".into(), place)].into(),
            needs,
        };
        for (number, (title, power_kw)) in (1..).zip(state.load_points()) {
            self.devices.push(found(
                format!("{number}"),
                title.chars().take(64).collect(),
                car(power_kw),
            ));
        }
        let battery = state.battery().map(|(_, capacity)| Needs::Battery {
            capacity_kwh: capacity.unwrap_or(10.0),
        });
        self.devices.extend(
            battery.map(|it| found("battery".into(), wattcommons_language::tr!("Battery"), it)),
        );
    }
}

/// Returns the energy sources of a kind. Older versions keep a grid's statistics one level down.
fn sources<'a>(energy: &'a Value, kind: &'a str) -> impl Iterator<Item = &'a Value> {
    let items = |it: &'a Value| it.as_array().into_iter().flatten();
    let own = items(&energy["energy_sources"]).filter(move |it| it["type"] == kind);
    own.flat_map(move |it| {
        ["flow_from", "flow_to", "power"]
            .into_iter()
            .flat_map(move |key| items(&it[key]))
            .chain([it])
    })
}

fn charger(switch: &EntityState, states: &[EntityState]) -> (LinkTable, Needs) {
    let current = sibling(switch, states, |it| {
        it.domain() == "number" && it.text("unit_of_measurement") == "A"
    });
    let link = link([
        ("entity", Some(switch)),
        (
            "power",
            sibling(switch, states, |it| {
                it.domain() == "sensor" && it.unit_kw().is_some()
            }),
        ),
        (
            "plugged",
            sibling(switch, states, |it| {
                it.domain() == "binary_sensor" && it.text("device_class") == "plug"
            }),
        ),
        ("charge", sibling(switch, states, is_charge)),
    ]);
    // The current is left as the member has set it. It only tells the power, on three phases.
    (
        link,
        car(current
            .and_then(EntityState::value)
            .map_or(11.0, |it| (it * 0.69).max(1.4))),
    )
}

fn battery(select: &EntityState, states: &[EntityState]) -> Option<(LinkTable, Needs)> {
    let setpoint = sibling(select, states, |it| {
        it.domain() == "number" && it.unit_kw().is_some()
    });
    let mut link = link([
        ("entity", Some(select)),
        ("charge", Some(sibling(select, states, is_charge)?)),
        ("setpoint", setpoint),
    ]);
    for option in select.attributes["options"]
        .as_array()?
        .iter()
        .filter_map(Value::as_str)
    {
        let key = BATTERY_OPTIONS
            .iter()
            .find(|(_, words)| words.iter().any(|it| option.to_lowercase().contains(it)));
        if let Some((key, _)) = key {
            link.entry((*key).into()).or_insert_with(|| option.into());
        }
    }
    link.contains_key("holding")
        .then_some((link, Needs::Battery { capacity_kwh: 10.0 }))
}

fn car(power_kw: f64) -> Needs {
    Needs::Car {
        power_kw,
        energy_kwh: 10.0,
        leaves: "07:00".into(),
    }
}

fn is_charge(entity: &EntityState) -> bool {
    entity.domain() == "sensor" && entity.text("device_class") == "battery"
}

/// Finds another entity of the same device, going by the first word of its id.
fn sibling<'a>(
    entity: &EntityState,
    states: &'a [EntityState],
    fits: impl Fn(&EntityState) -> bool,
) -> Option<&'a EntityState> {
    let word = |it: &EntityState| it.entity_id.split(['.', '_']).nth(1).map(str::to_owned);
    states
        .iter()
        .find(|it| fits(it) && word(it) == word(entity))
}

fn link<const N: usize>(parts: [(&str, Option<&EntityState>); N]) -> LinkTable {
    parts
        .into_iter()
        .filter_map(|(key, it)| Some((key.to_owned(), it?.entity_id.clone())))
        .collect()
}

fn mentions(entity: &EntityState, words: &[&str]) -> bool {
    let text = format!("{} {}", entity.entity_id, entity.text("friendly_name")).to_lowercase();
    words.iter().any(|it| text.contains(it))
}

fn name(entity: &EntityState) -> String {
    let name = Some(entity.text("friendly_name"))
        .filter(|it| !it.is_empty())
        .unwrap_or(&entity.entity_id);
    name.chars()
        .filter(|it| !it.is_control())
        .take(64)
        .collect()
}

fn id_of(entity: &str) -> String {
    entity.replace('.', "-").chars().take(64).collect()
}
