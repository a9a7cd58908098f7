//! Makes up a community, or builds one round a meter file, and writes its files.
//!
//! Only the four operations and square roots are used, which every machine rounds alike, so a
//! seed gives the same bytes everywhere.

mod actual;
mod base_load;
mod cooling;
mod draw;
mod folder;
mod measured;
mod mixed;
mod shapes;
mod template;

use std::collections::BTreeMap;
use std::fmt::Write as _;
use std::path::{Path, PathBuf};

use jiff::civil::Date;
use wattcommons_formats::{Interval, Mapping, MeterFile, expand, write_meters};
use wattcommons_model::{Day, Wh, limits};

pub use actual::actual_load;

use crate::InputError;
use crate::calendar::Calendar;
use draw::Draw;
use folder::StagedFolder;

#[derive(Clone, Debug)]
pub struct GenerateOptions {
    /// The first day.
    pub date: Date,
    pub days: u32,
    /// How many homes to generate. `None` is all of those in `loads`, or else `USUAL_HOMES`.
    pub homes: Option<usize>,
    pub seed: u64,
    /// Meter files, or folders of them, to take the homes and their loads from.
    pub loads: Vec<PathBuf>,
    /// The options for reading `loads`.
    pub mapping: Mapping,
    /// The community's time zone. The default is a zone that fits the offsets in `loads`, or else
    /// UTC.
    pub time_zone: Option<String>,
    pub devices: Devices,
    /// Whether the homes keep their own suppliers and share energy. Otherwise the community has one
    /// supplier, on a quadratic tariff.
    pub retail: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Devices {
    /// Air conditioners alone, as in section 6.1 of Marques's thesis.
    #[default]
    Cooling,
    /// Air conditioners, and also vehicles, appliances, water heaters, batteries and PV, with daily
    /// prices and weather.
    Mixed,
    None,
}

/// What [`write`] has made.
#[derive(Debug)]
pub struct Generated {
    /// The path of `community.toml`.
    pub file: PathBuf,
    pub homes: usize,
    /// How many devices of each kind were made up.
    pub devices: BTreeMap<String, usize>,
    /// Sentences on what was understood of `loads`.
    pub understood: Vec<String>,
}

/// Writes `community.toml` and its files into `dir`. Nothing is overwritten, and an error leaves nothing behind.
pub fn write(dir: &Path, options: &GenerateOptions) -> Result<Generated, InputError> {
    check(options)?;
    let loads = expand(&options.loads).map_err(InputError::new)?;
    let zone = options
        .time_zone
        .as_deref()
        .unwrap_or_else(|| measured::likely_zone(&loads));
    let calendar = Calendar::new(zone, SLOT_MINUTES).map_err(InputError::new)?;
    let days = days(options, &calendar)?;
    let measured::MeasuredHomes {
        homes,
        left_out,
        understood,
    } = match loads[..] {
        [] => measured::MeasuredHomes {
            homes: base_load::homes(options.homes.unwrap_or(USUAL_HOMES), &days, options.seed),
            ..Default::default()
        },
        _ => measured::homes(&loads, options, &days, &calendar)?,
    };

    let mut folder = StagedFolder::new(dir)?;
    let meters = |folder: &mut StagedFolder, name, profiles: &[Profile]| {
        let file = meter_file(profiles, &days);
        folder.add(name, |out| write_meters(out, &file, calendar.zone()))
    };
    meters(&mut folder, "loads.csv", &homes)?;
    let mut devices = match options.devices {
        Devices::None => Vec::new(),
        _ => cooling::air_conditioners(&homes, &days[0], options.seed),
    };
    if options.devices == Devices::Mixed {
        let panels = mixed::equip(&homes, &mut devices, &days, options.seed);
        meters(&mut folder, "generation.csv", &panels)?;
        folder.add_text("prices.csv", &mixed::prices(&days, options.seed))?;
        folder.add_text("outdoor.csv", &mixed::outdoor(&days, options.seed))?;
    }
    folder.add_text("households.toml", &households(&homes, &devices))?;
    let community = template::community(options, &days, homes.len(), &left_out);
    folder.add_text("community.toml", &community)?;
    folder.finish()?;
    let mut kinds = BTreeMap::new();
    for keys in devices.iter().flatten() {
        *kinds.entry(device_name(keys)).or_default() += 1;
    }
    Ok(Generated {
        file: dir.join("community.toml"),
        homes: homes.len(),
        devices: kinds,
        understood,
    })
}

const SLOT_MINUTES: u32 = 15;
const USUAL_HOMES: usize = 50;
/// The most homes times days that are generated, which makes about 370 MB of loads.
const MOST_HOME_DAYS: usize = 100_000;
const MOST_DAYS: u32 = 366;

/// One home's energy in every slot of every day.
struct Profile {
    id: String,
    energy: Vec<Wh>,
}

fn check(options: &GenerateOptions) -> Result<(), InputError> {
    if !(1..=MOST_DAYS).contains(&options.days) {
        return Err(InputError::new(format_args!(
            "the number of days is {}, but must be from 1 to {MOST_DAYS}",
            options.days
        )));
    }
    if options.homes.is_none() && !options.loads.is_empty() {
        return Ok(());
    }
    check_size(options.homes.unwrap_or(USUAL_HOMES), options.days as usize)
}

fn check_size(homes: usize, days: usize) -> Result<(), InputError> {
    if !(1..=limits::HOUSEHOLDS).contains(&homes) {
        return Err(InputError::new(format_args!(
            "the number of homes is {homes}, but must be from 1 to {}",
            limits::HOUSEHOLDS
        )));
    }
    if homes * days > MOST_HOME_DAYS {
        return Err(InputError::new(format_args!(
            "{homes} homes for {days} days is more than {MOST_HOME_DAYS} days of load: ask for fewer"
        )));
    }
    Ok(())
}

fn days(options: &GenerateOptions, calendar: &Calendar) -> Result<Vec<Day>, InputError> {
    std::iter::successors(Some(options.date), |date| date.tomorrow().ok())
        .take(options.days as usize)
        .map(|date| calendar.day(date).map_err(InputError::new))
        .collect()
}

/// Picks the fraction `share` of the homes at random, and at least one, and returns their indices
/// in order.
fn pick(homes: usize, share: f64, mut draw: Draw) -> Vec<usize> {
    let wanted = ((homes as f64 * share).round() as usize).clamp(1, homes);
    let mut order: Vec<_> = (0..homes).collect();
    for place in 0..wanted {
        order.swap(place, place + draw.below(homes - place));
    }
    order.truncate(wanted);
    order.sort_unstable();
    order
}

fn meter_file(profiles: &[Profile], days: &[Day]) -> MeterFile {
    let starts: Vec<_> = days
        .iter()
        .flat_map(|day| (0..day.slots()).map(|slot| day.slot_start(slot)))
        .collect();
    let intervals = |profile: &Profile| {
        let slots = starts.iter().zip(&profile.energy);
        slots
            .map(|(start, energy)| Interval {
                start: *start,
                seconds: SLOT_MINUTES * 60,
                energy: *energy,
                export: Wh(0),
                estimated: false,
            })
            .collect()
    };
    let meters = profiles
        .iter()
        .map(|profile| (profile.id.clone(), intervals(profile)));
    MeterFile::of("generated", meters.collect())
}

/// Returns the kind of a device from its keys, which start with `kind = "…"`.
fn device_name(keys: &str) -> String {
    keys.split('"').nth(1).unwrap_or_default().to_owned()
}

/// Returns the text of `households.toml`. `devices` holds the keys of each home's devices, as TOML.
fn households(homes: &[Profile], devices: &[Vec<String>]) -> String {
    let mut text = String::from(match devices {
        [] => {
            "# Add a [[household]] table for each home with devices. A home without any needs no table.\n"
        }
        _ => {
            "# Made-up devices: replace them with the members' own. A home without any needs no table.\n"
        }
    });
    for (home, devices) in homes.iter().zip(devices).filter(|it| !it.1.is_empty()) {
        let id = toml::Value::from(home.id.as_str());
        let _ = write!(text, "\n[[household]]\nid = {id}\n");
        for device in devices {
            let _ = write!(text, "\n[[household.device]]\n{device}");
        }
    }
    text
}
