//! Loads and generation that are forecast from a history, settled readings and panels.

use std::cell::RefCell;

use jiff::civil::Date;
use wattcommons_community::{AgentMemory, Community, ForecastLack, LiveInputs};
use wattcommons_forecast::PastDay;
use wattcommons_model::Wh;

use crate::scratch::{HEAD, Scratch, id, june, kwh, rows};

const CAR: &str = "{ kind = 'ev', power_kw = 1, energy_kwh = 6, from = '12:00', to = '24:00' }";
const LEVEL_ROOF: &str = "location = { latitude = 48, longitude = 0 }\n\
    household = [{ id = 'a', panels = [{ kwp = 1, tilt = 0, azimuth = 0 }] }]";
const SUNSHINE: &str = "irradiance = [{ from = '06:00', to = '18:00', value = 400 }]";

#[derive(Default)]
struct Agent {
    settled: Vec<PastDay>,
    planned: Option<[f64; 4]>,
    causes: RefCell<Vec<&'static str>>,
}

impl AgentMemory for Agent {
    fn settled(&self) -> Vec<PastDay> {
        self.settled.clone()
    }

    fn planned_devices(&self, _: Date) -> Option<Vec<Wh>> {
        self.planned?.into_iter().map(Wh::from_kwh).collect()
    }

    fn outdoor_c(&self, _: Date) -> Option<Vec<f64>> {
        None
    }

    fn irradiance(&self, _: Date) -> Option<Vec<f64>> {
        None
    }

    fn note(&self, lack: ForecastLack) {
        self.causes.borrow_mut().push(lack.cause());
    }
}

impl Agent {
    fn billed_for(community: &Community, days: std::ops::Range<i8>, kwh: [f64; 4]) -> Self {
        let day = |day| PastDay {
            day: community.day(june(day)).unwrap(),
            energy: kwh.map(Wh::from_kwh).into(),
            outdoor_c: None,
        };
        Self {
            settled: days.map(day).collect(),
            ..Self::default()
        }
    }

    /// The base load of home `a`, and what its forecast lacked.
    fn base(
        &self,
        community: &Community,
        day: i8,
        irradiance: Option<&[f64]>,
    ) -> (Vec<f64>, Vec<&str>) {
        let known = LiveInputs {
            irradiance,
            agent: Some(self),
            ..LiveInputs::default()
        };
        let home = community.home_knowing(&id("a"), june(day), known).unwrap();
        (kwh(&home.base), self.causes.take())
    }
}

fn week(meter: &str, kwh: [f64; 4]) -> String {
    rows(&Vec::from_iter((1..=8).map(|day| (day, meter, kwh))))
}

fn base(community: &Community, day: i8) -> Vec<f64> {
    kwh(&community.home(&id("a"), june(day)).unwrap().base)
}

#[test]
fn a_whole_house_history_loses_its_devices_even_with_no_plans() {
    let folder = Scratch::new().file("m.csv", week("a", [1.0, 1.0, 7.0, 1.0]));
    let home = format!("history = 'm.csv'\nhousehold = [{{ id = 'a', device = [{CAR}] }}]");
    assert_eq!(base(&folder.load(&home), 9), [1.0, 1.0, 7.0, 1.0]);
    let whole = folder.load(&format!("history_includes_devices = true\n{home}"));
    assert_eq!(base(&whole, 9), [1.0; 4]);
    // No plan adds the devices of a silent home, so its forecast keeps them.
    assert_eq!(
        kwh(&whole.forecast(&id("a"), june(9)).unwrap()),
        [1.0, 1.0, 7.0, 1.0]
    );
}

#[test]
fn a_heater_is_taken_out_at_each_days_own_temperature() {
    // Holding 20 °C against 0 °C takes 1 kW, and against 10 °C half of that.
    let heater = "{ kind = 'thermal', mode = 'heat', control = 'continuous', power_kw = 3, cop = 4, resistance_c_per_kw = 5, \
        capacity_kwh_per_c = 6, initial_c = 20, comfort = [{ from = '00:00', to = '24:00', min_c = 20, max_c = 20.01 }] }";
    let weather = (1..=9).flat_map(|day| {
        (0..24).map(move |hour| {
            format!(
                "2026-06-0{day}T{hour:02}:00:00Z,{}\n",
                if day < 9 { 0 } else { 10 }
            )
        })
    });
    let folder = Scratch::new().file("m.csv", week("a", [8.0; 4])).file(
        "air.csv",
        format!("timestamp,air_c\n{}", weather.collect::<String>()),
    );
    let community = folder.load(&format!(
        "history = 'm.csv'\nhistory_includes_devices = true\noutdoor_c = 'air.csv'\nhousehold = [{{ id = 'a', device = [{heater}] }}]"
    ));
    let base = base(&community, 9);
    assert!(base.iter().all(|kwh| (kwh - 2.0).abs() < 0.05), "{base:?}");
}

#[test]
fn settled_readings_continue_a_stale_history_less_the_planned_devices() {
    let folder = Scratch::new().file("m.csv", week("a", [1.0; 4]));
    let home = format!("household = [{{ id = 'a', device = [{CAR}] }}]");
    let community = folder.load(&format!("history = 'm.csv'\n{home}"));
    assert_eq!(
        Agent::default().base(&community, 20, None),
        (vec![1.0; 4], vec!["stale-history"])
    );
    let agent = Agent {
        planned: Some([0.0, 0.0, 0.0, 6.0]),
        ..Agent::billed_for(&community, 9..20, [1.0, 1.0, 1.0, 7.0])
    };
    assert_eq!(agent.base(&community, 20, None), (vec![1.0; 4], vec![]));
    assert_eq!(
        agent.base(&folder.load(&home), 20, None),
        (vec![1.0; 4], vec![])
    );
}

#[test]
fn loads_are_never_replaced_by_settled_readings() {
    let folder = Scratch::new().file("m.csv", week("a", [1.0; 4]));
    let community = folder.load("loads = 'm.csv'");
    let agent = Agent::billed_for(&community, 1..8, [5.0; 4]);
    assert_eq!(agent.base(&community, 8, None), (vec![1.0; 4], vec![]));
}

#[test]
fn each_lack_in_a_history_is_named_and_still_gives_a_home() {
    let days = [
        (1, "a", [1.0, f64::NAN, 3.0, 1.0]),
        (1, "b", [1.0; 4]),
        (5, "c", [1.0; 4]),
    ];
    let folder = Scratch::new().file("m.csv", rows(&days));
    let (community, agent) = (folder.load("history = 'm.csv'"), Agent::default());
    let plain = (vec![1.0, 2.0, 3.0, 1.0], vec!["short-history", "gap"]);
    assert_eq!(agent.base(&community, 2, None), plain);
    assert_eq!(
        agent.base(&community, 1, None),
        (vec![0.0; 4], vec!["no-history"])
    );
    assert_eq!(kwh(&community.homes(june(2)).unwrap()[2].base), [0.0; 4]);
    assert_eq!(community.forecast(&id("c"), june(2)), None);
}

#[test]
fn a_meter_that_replaced_another_is_not_added_to_it() {
    let meters = |first_of_new| {
        let old = (1..=4).map(|day| (day, "old", [1.0; 4]));
        let days = old.chain((first_of_new..=8).map(|day| (day, "new", [1.0; 4])));
        let folder = Scratch::new().file("m.csv", rows(&Vec::from_iter(days)));
        base(
            &folder.load("history = 'm.csv'\nhousehold = [{ id = 'a', meters = ['old', 'new'] }]"),
            9,
        )
    };
    assert_eq!((meters(5), meters(1)), (vec![1.0; 4], vec![2.0; 4]));
}

#[test]
fn panels_follow_the_files_irradiance_or_else_the_operators() {
    let (folder, agent) = (Scratch::new(), Agent::default());
    let announced = [0.0, 200.0, 200.0, 0.0];
    // 400 W/m² for six hours on 1 kWp, less 15%.
    let own = folder.load(&format!("{SUNSHINE}\n{LEVEL_ROOF}"));
    assert_eq!(
        agent.base(&own, 9, Some(&announced)),
        (vec![0.0, -2.04, -2.04, 0.0], vec![])
    );
    let told = agent.base(&folder.load(LEVEL_ROOF), 9, Some(&announced));
    assert_eq!(told, (vec![0.0, -1.02, -1.02, 0.0], vec![]));

    let folder = folder.file("sun.csv", "timestamp,air_c,GHI (kW/m2)\n2026-06-09T00:00Z,9,0\n2026-06-09T06:00Z,9,0.4\n2026-06-09T12:00Z,9,0.4\n2026-06-09T18:00Z,9,0\n");
    let filed = folder.load(&format!("irradiance = 'sun.csv'\n{LEVEL_ROOF}"));
    assert_eq!(base(&filed, 9), [0.0, -2.04, -2.04, 0.0]);
}

#[test]
fn panels_with_no_sound_irradiance_fall_back_with_a_warning() {
    let (folder, agent) = (
        Scratch::new().file("pv.csv", week("a", [0.0, 1.0, 2.0, 0.0])),
        Agent::default(),
    );
    let middling = agent.base(&folder.load(LEVEL_ROOF), 9, None);
    assert!(
        (-5.0..-4.0).contains(&middling.0.iter().sum::<f64>()),
        "{middling:?}"
    );
    assert_eq!(middling.1, ["no-irradiance"]);
    for nonsense in ["9000", "0.5", "'absent.csv'"] {
        let community = folder.load(&format!("irradiance = {nonsense}\n{LEVEL_ROOF}"));
        assert_eq!(agent.base(&community, 9, None), middling, "{nonsense}");
    }
    let learnt = folder.load(&format!("generation_history = 'pv.csv'\n{LEVEL_ROOF}"));
    assert_eq!(
        agent.base(&learnt, 9, None),
        (vec![0.0, -1.0, -2.0, 0.0], vec!["no-irradiance"])
    );

    let hourly = HEAD.replace("360", "60");
    let at_night = folder
        .try_load(format!("{hourly}irradiance = 400\n{LEVEL_ROOF}"))
        .unwrap();
    let (base, causes) = agent.base(&at_night, 9, None);
    assert_eq!((base[0], causes), (0.0, vec!["no-irradiance"]));
}

#[test]
fn generation_in_a_net_meter_is_not_subtracted_twice() {
    let net = [1.0, -1.04, -1.04, 1.0];
    let folder = Scratch::new().file("m.csv", week("a", net));
    let filed = folder.load(&format!("history = 'm.csv'\n{SUNSHINE}\n{LEVEL_ROOF}"));
    assert_eq!(base(&filed, 9), net);
    let bare = folder.load(&format!("{SUNSHINE}\n{LEVEL_ROOF}"));
    assert_eq!(
        Agent::billed_for(&bare, 1..9, net).base(&bare, 9, None).0,
        net
    );
    // A device that takes the panels over leaves the load alone in the base.
    let roof = LEVEL_ROOF.replace("id = 'a',", "id = 'a', device = [{ kind = 'pv' }],");
    for key in ["", "history_includes_devices = true"] {
        let planned = folder.load(&format!("history = 'm.csv'\n{key}\n{SUNSHINE}\n{roof}"));
        assert_eq!(base(&planned, 9), [1.0; 4], "{key}");
    }
}

#[test]
fn bad_panels_name_their_key_and_the_fix() {
    for (good, bad, words) in [
        (
            "azimuth = 0",
            "azimuth = 270",
            ["`azimuth`", "from south, with east at -90"],
        ),
        ("kwp = 1", "kwp = 5000", ["`kwp`", "to 1000 kW"]),
        (
            "latitude = 48",
            "latitude = 148",
            ["latitude`", "from -90 to 90"],
        ),
        ("location = {", "# {", ["`panels`", "add `location = {"]),
    ] {
        let folder = Scratch::new();
        let loaded = folder.try_load(format!("{HEAD}{}", LEVEL_ROOF.replace(good, bad)));
        let message = folder.message(loaded.and_then(|it| it.homes(june(9))).unwrap_err());
        let is_named = words
            .iter()
            .all(|it| message.contains(it.trim_start_matches('`')));
        assert!(message.starts_with("c.toml, line") && is_named, "{message}");
    }
}
