//! The member's choices, and the home's file that follows from them.

use std::fs;

use anyhow::Result;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use wattcommons_community::Community;
use wattcommons_devices::LinkTable;
use wattcommons_feedback::bad_input;
use wattcommons_protocol::Welcome;

use crate::HomeFolder;
use crate::folder::HOME_FILE;
use crate::history::{GENERATION, HISTORY};
use crate::proposal::{FoundDevice, Needs};

pub const SETUP: &str = "setup.json";
const HEADING: &str =
    "# The Devices page writes this file, and keeps the one before as home.before.toml.\n\n";

#[derive(Default, Serialize, Deserialize)]
pub struct Setup {
    pub devices: Vec<FoundDevice>,
    /// The home's own sensors.
    pub link: LinkTable,
}

impl Setup {
    /// Writes the home's file, if it is one that can be read back.
    pub fn write(&self, folder: &HomeFolder, welcome: &Welcome) -> Result<()> {
        let id = &welcome.household;
        let mut file = json!({
            "name": welcome.community, "time_zone": welcome.time_zone, "slot_minutes": welcome.slot_minutes,
            "household": [{ "id": id, "link": self.link, "device": Vec::from_iter(self.devices.iter().map(table)) }],
        });
        for (key, name) in [("history", HISTORY), ("generation_history", GENERATION)] {
            if folder.path(name).exists() {
                file[key] = json!({ "file": name, "meter_id": id });
                file["history_includes_devices"] = true.into();
            }
        }
        folder.write(
            "home.new.toml",
            &(HEADING.to_owned() + &toml::to_string(&file)?),
        )?;
        let check = || -> Result<()> {
            let community = Community::load(&folder.path("home.new.toml"))?;
            Ok(community
                .bare_devices(id, &community.day(jiff::civil::date(2001, 1, 10))?)
                .map(drop)?)
        };
        check().map_err(|cause| bad_input(format_args!("{cause:#}")))?;
        if folder.home_file().exists() {
            fs::copy(folder.home_file(), folder.path("home.before.toml"))?;
        }
        fs::rename(folder.path("home.new.toml"), folder.path(HOME_FILE))?;
        folder.write(SETUP, &serde_json::to_string_pretty(self)?)
    }
}

/// A room starts from a usual model and learns its own. The other sizes are usual ones too.
fn table(device: &FoundDevice) -> Value {
    let comfort =
        |min_c, max_c| json!([{ "from": "00:00", "to": "24:00", "min_c": min_c, "max_c": max_c }]);
    let mut table = match &device.needs {
        Needs::Room {
            cools,
            now_c,
            min_c,
            max_c,
        } => json!({
            "kind": "thermal", "mode": if *cools { "cool" } else { "heat" }, "learn": true, "power_kw": 2, "cop": 3,
            "resistance_c_per_kw": 6, "capacity_kwh_per_c": 8, "min_on_minutes": 15, "min_off_minutes": 15,
            "initial_c": now_c, "comfort": comfort(min_c, max_c),
        }),
        Needs::Tank {
            now_c,
            min_c,
            max_c,
        } => json!({
            "kind": "thermal", "mode": "heat", "power_kw": 2, "cop": 1, "resistance_c_per_kw": 500, "capacity_kwh_per_c": 0.25,
            "ambient_c": 18, "draw_kw": 0.2, "initial_c": now_c, "comfort": comfort(min_c, max_c),
        }),
        Needs::Car {
            power_kw,
            energy_kwh,
            leaves,
        } => json!({
            "kind": "ev", "power_kw": (power_kw * 100.0).round() / 100.0, "energy_kwh": energy_kwh, "min_on_minutes": 30, "from": "18:00", "to": leaves,
        }),
        Needs::Battery { capacity_kwh } => json!({
            "kind": "battery", "capacity_kwh": capacity_kwh, "power_kw": capacity_kwh / 2.0, "efficiency": 0.95, "wear_per_kwh": 0.02,
            "initial_kwh": capacity_kwh / 10.0, "min_kwh": capacity_kwh / 10.0, "home_only": !device.link.contains_key("discharging"),
        }),
    };
    (table["id"], table["name"], table["link"]) =
        (json!(device.id), json!(device.name), json!(device.link));
    table
}
