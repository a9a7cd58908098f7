//! From an empty community to a home that negotiates, drives a real Home Assistant and checks its bill.

use serde_json::{Value, json};

use super::Empty;
use crate::console::browser::{Browser, agent};
use crate::support::{Process, Scratch, TOWN, eventually, free_port, http};

/// It is in °F, in a home that is in °C.
const PUMP: &str = "climate.heatpump";
const SWITCH: &str = "switch.wallbox";
const TANK: &str = "water_heater.demo_water_heater_celsius";
const BATTERY: &str = "select.storage_mode";
/// The demo lacks a charger, a battery, and a thermometer in its tank.
const CONFIGURATION: &str = r#"
demo:
recorder:
history:
energy:
homeassistant: {customize: {water_heater.demo_water_heater_celsius: {current_temperature: 44}}}
input_boolean: {relay: {}}
input_select: {mode: {options: [Auto, Hold, Charge]}}
template:
- switch:
  - name: Wallbox
    state: "{{ is_state('input_boolean.relay', 'on') }}"
    turn_on: {action: input_boolean.turn_on, entity_id: input_boolean.relay}
    turn_off: {action: input_boolean.turn_off, entity_id: input_boolean.relay}
- select:
  - name: Storage mode
    state: "{{ states('input_select.mode') }}"
    options: "{{ ['Auto', 'Hold', 'Charge'] }}"
    select_option: {action: input_select.select_option, entity_id: input_select.mode, data: {option: "{{ option }}"}}
- sensor:
  - {name: Storage charge, state: "50", device_class: battery, unit_of_measurement: "%"}
"#;

struct HomeAssistant {
    _process: Process,
    port: u16,
    token: String,
}

impl HomeAssistant {
    fn start(scratch: &Scratch) -> Self {
        let port = free_port();
        let listening = format!("http: {{server_host: 127.0.0.1, server_port: {port}}}");
        scratch.write("ha/configuration.yaml", listening + CONFIGURATION);
        let mut command = scratch.program("hass", "--config ha --skip-pip");
        command.env_remove("PYTHONPATH");
        let process = Process::start(command, scratch.path("ha.log"));
        let client = format!("http://127.0.0.1:{port}/");
        let user = json!({ "name": "Owner", "username": "owner", "password": "a-test-password", "language": "en", "client_id": client });
        let (_, made) = eventually("Home Assistant takes its first user", || {
            http(
                port,
                "/api/onboarding/users",
                None,
                Some(user.to_string().as_bytes()),
            )
            .filter(|it| it.0 == 200)
        });
        let made: Value = serde_json::from_str(&made).unwrap();
        let code = made["auth_code"].as_str().unwrap();
        let form = [
            ("grant_type", "authorization_code"),
            ("code", code),
            ("client_id", &client),
        ];
        let answer = agent()
            .post(format!("{client}auth/token"))
            .send_form(form)
            .unwrap();
        let answer: Value = serde_json::from_reader(answer.into_body().into_reader()).unwrap();
        let token = answer["access_token"].as_str().unwrap().to_owned();
        scratch.write("ha.token", &token);
        let it = Self {
            _process: process,
            port,
            token,
        };
        it.await_state(PUMP, |it| it["state"] == "heat");
        it.await_state(SWITCH, |it| it["state"] == "off");
        it.await_state(BATTERY, |it| it["state"] == "Auto");
        it.await_state(TANK, |it| it["state"] == "eco");
        it
    }

    fn state(&self, entity: &str) -> Value {
        let answer = http(
            self.port,
            &format!("/api/states/{entity}"),
            Some(&self.token),
            None,
        );
        answer
            .and_then(|it| serde_json::from_str(&it.1).ok())
            .unwrap_or_default()
    }

    #[track_caller]
    fn await_state(&self, entity: &str, holds: impl Fn(&Value) -> bool) {
        eventually(entity, || {
            std::thread::sleep(std::time::Duration::from_millis(200));
            holds(&self.state(entity)).then_some(())
        });
    }

    /// The automation for MQTT must not ask a thermostat for less than its minimum.
    fn check_the_manuals_fallback(&self) {
        let manual = include_str!("../../../docs/member/home-assistant.md");
        let template = manual
            .split("temperature: >-")
            .nth(1)
            .unwrap()
            .split("```")
            .next();
        let limits = json!({ "state": "heat", "attributes": { "min_temp": 16, "max_temp": 23 } });
        self.set_state("climate.living_room", &limits);
        for (run, wanted) in [("off", "16"), ("on", "23"), ("unavailable", "20")] {
            self.set_state(
                "binary_sensor.wattcommons_thermal_1_run",
                &json!({ "state": run }),
            );
            let body = json!({ "template": template }).to_string();
            let answer = http(
                self.port,
                "/api/template",
                Some(&self.token),
                Some(body.as_bytes()),
            );
            assert_eq!(answer.unwrap().1.trim(), wanted);
        }
    }

    /// Gives the energy dashboard a meter that has taken 0.75 kWh in each hour of the last week of May.
    fn record_history(&self) {
        let (id, start) = (
            "meter:grid",
            "2026-05-24T00:00:00Z".parse::<jiff::Timestamp>().unwrap(),
        );
        let hours = (0..7 * 24).map(|hour| json!({ "start": start + jiff::SignedDuration::from_hours(hour), "sum": 750 * (hour + 1) }));
        let about = json!({ "statistic_id": id, "source": "meter", "name": "Grid", "has_sum": true, "mean_type": 0, "unit_class": "energy", "unit_of_measurement": "Wh" });
        let grid = json!({ "type": "grid", "stat_energy_from": id, "cost_adjustment_day": 0 });
        let address = format!("http://127.0.0.1:{}", self.port);
        tokio::runtime::Runtime::new().unwrap().block_on(async {
            let api = household_agent::HomeAssistant::new(&address, self.token.clone()).unwrap();
            let mut session = api.open().await.unwrap();
            for command in [
                json!({ "type": "recorder/import_statistics", "metadata": about, "stats": Vec::from_iter(hours) }),
                json!({ "type": "energy/save_prefs", "energy_sources": [grid] }),
            ] {
                session.ask(command).await.unwrap();
            }
            let asked = json!({ "type": "recorder/statistics_during_period", "start_time": start, "statistic_ids": [id], "period": "hour" });
            while session.ask(asked.clone()).await.unwrap()[id].is_null() {
                tokio::time::sleep(std::time::Duration::from_millis(200)).await;
            }
        });
    }

    fn set_state(&self, entity: &str, state: &Value) {
        let (route, body) = (format!("/api/states/{entity}"), state.to_string());
        let answer = http(self.port, &route, Some(&self.token), Some(body.as_bytes()));
        assert!(answer.unwrap().0 < 300);
    }
}

#[test]
#[ignore = "needs chromium, chromium-driver and Home Assistant"]
fn a_neighbour_joins_with_a_link_and_nothing_is_restarted() {
    let scratch = Scratch::new();
    let (assistant, browser) = (HomeAssistant::start(&scratch), Browser::start(&scratch));
    let target = |it: &Value| it["attributes"]["temperature"].as_f64();
    let found = target(&assistant.state(PUMP));
    assistant.check_the_manuals_fallback();
    assistant.record_history();
    // An hour lasts 20 seconds, so there is a minute in which to join.
    let town = Empty::start(scratch, "2026-05-31T20:00:00Z", 180);
    let (pilot, scratch) = (&town.pilot, &town.pilot.scratch);
    let line = format!("operator {TOWN} --keys keys --opens 23:00 --closes 23:50 --patience 600");
    let _operator = pilot.service("operator", &line);

    // The manager adds the member, and passes the link on.
    let console = format!("http://127.0.0.1:{}", town.settlement.port);
    browser.sign_in(
        &format!("{console}/manager/members"),
        &scratch.read("keys/manager.token"),
    );
    browser.fill("#add [name=household]", "flat-1");
    browser.follow("#add button");
    browser.fill("#confirm [name=reason]", "A new member");
    browser.follow("#confirm button");
    let link = browser.text("#notice .invitation a");
    assert_eq!(browser.texts("#notice svg").len(), 1);
    browser.inspect();

    // The member opens the add-on, pastes the link, and ticks their devices.
    let options = format!(
        "--ingress 127.0.0.1 --home-assistant http://127.0.0.1:{} --home-assistant-token-file ha.token",
        assistant.port
    );
    let mut home = town.home("flat", &options);
    let pages = format!("http://127.0.0.1:{}/home", home.port);
    eventually("the first page", || {
        http(home.port, "/home", None, None).filter(|it| it.0 == 200)
    });
    browser.open(&pages);
    browser.inspect();
    browser.fill("[name=link]", &link[..link.len() - 3]);
    browser.follow("#join button");
    browser.expect("#notice", "not a whole invitation");
    browser.fill("[name=link]", &link);
    browser.follow("#join button");
    browser.expect("#notice", "flat-1 has joined Elm Street");
    browser.inspect();
    for id in [
        "climate-heatpump",
        "switch-wallbox",
        "select-storage_mode",
        "water_heater-demo_water_heater_celsius",
    ] {
        browser.click(&format!("[name='{id}/use']"));
    }
    // The demo's room stays at 25 °C, so this band calls for heat.
    for (name, value) in [
        ("climate-heatpump/min_c", "26"),
        ("climate-heatpump/max_c", "28,5"),
        ("water_heater-demo_water_heater_celsius/max_c", "58"),
        ("water_heater-demo_water_heater_celsius/min_c", "50"),
        ("switch-wallbox/leaves", "6.00"),
        ("switch-wallbox/energy_kwh", "66"),
    ] {
        browser.fill(&format!("[name='{name}']"), value);
    }
    browser.follow("#setup button");
    browser.expect("#notice", "4 devices are set up");
    browser.expect("#notice", "starts from 7 days");
    // Under the ingress, every address on a page starts with its path.
    let framed = agent()
        .get(&pages)
        .header("x-ingress-path", "/api/hassio_ingress/abc")
        .call();
    let framed = framed
        .unwrap()
        .body_mut()
        .read_to_string()
        .unwrap()
        .replace("&#x2f;", "/");
    let addresses = Vec::from_iter(framed.split("=\"/").skip(1));
    assert!(
        addresses.len() > 3
            && addresses
                .iter()
                .all(|it| it.starts_with("api/hassio_ingress/abc/")),
        "{framed}"
    );
    let joined: Value = serde_json::from_str(&scratch.read("flat-data/joined.json")).unwrap();

    town.settlement.await_days(1);
    let export = scratch.ok(&format!("journal export {}", town.settlement.as_manager()));
    assert!(export.contains("\"joined\"") && !export.contains(joined["seed"].as_str().unwrap()));
    browser.open(&format!("{pages}?date=2026-06-01"));
    browser.expect("main", "Final plan");
    assert!(
        scratch
            .read("flat-data/history.csv")
            .contains("T05:00:00Z,0.750,0.000")
    );
    assert!(scratch.read("flat-data/home.toml").contains("history.csv"));
    assistant.await_state(SWITCH, |it| it["state"] == "on");
    assistant.await_state(BATTERY, |it| {
        it["state"] == "Hold" || it["state"] == "Charge"
    });
    assistant.await_state(TANK, |it| {
        target(it).is_some_and(|it| (50.0..=58.0).contains(&it))
    });
    assistant.await_state(PUMP, |it| {
        target(it).is_some_and(|it| (25.5..=29.0).contains(&it))
    });

    browser.open(&format!("{pages}/bill"));
    assert!(browser.text("#due").parse::<f64>().is_ok());
    browser.follow("#check");
    browser.expect("#notice", "Your bill agrees with your receipts");
    for language in ["de", "en"] {
        browser.speak(language);
        for page in ["", "/devices", "/bill"] {
            browser.open(&format!("{pages}{page}"));
            assert_eq!(
                browser.script("return document.documentElement.lang"),
                language
            );
            browser.inspect();
        }
    }
    browser.follow("#link");
    browser.open(&browser.text("#notice .invitation a"));
    browser.follow("#enter");
    browser.expect("h1", "flat-1");

    let charger = assistant.state(SWITCH);
    assistant.set_state(SWITCH, &json!({ "state": "unavailable" }));
    eventually("the member is told", || {
        browser.open(&pages);
        browser
            .text("main")
            .contains("switch.wallbox is unavailable")
            .then_some(())
    });
    assistant.set_state(SWITCH, &charger);
    assert_eq!(home.process.terminate(), Some(0));
    assert_eq!(target(&assistant.state(PUMP)), found);
    assert_eq!(target(&assistant.state(TANK)), Some(45.0));
    assistant.await_state(BATTERY, |it| it["state"] == "Auto");
    assistant.await_state(SWITCH, |it| it["state"] == "off");
}
